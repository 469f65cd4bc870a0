"""A model's free variables, their priors, and the log posterior: as a `pm.Model` and directly."""
