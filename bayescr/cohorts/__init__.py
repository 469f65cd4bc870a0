"""What a model learns from its training data, and rows read by that: as arrays and as exposure."""
