"""A model's free variables, their priors, and how they make up its parameters."""
