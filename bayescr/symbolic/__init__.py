"""The likelihoods as PyTensor expressions, and the builder of a `pm.Model`."""
