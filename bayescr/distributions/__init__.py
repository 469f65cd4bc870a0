"""The PyMC side: the likelihoods as PyTensor ops, and the builder of a `pm.Model`."""
