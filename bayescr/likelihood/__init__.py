"""What fitting and prediction share: a model's view of the data, as arrays."""
