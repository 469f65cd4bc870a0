"""The fit: prediction, summaries and storage. Nothing here imports PyMC."""
