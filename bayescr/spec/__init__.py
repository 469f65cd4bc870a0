"""The immutable descriptions of a model and its parts."""
