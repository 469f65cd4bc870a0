"""The immutable descriptions of a model and its parts, and what a model says of itself."""
