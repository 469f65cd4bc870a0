"""Hazards, incidences and the family integral: arrays in, arrays out."""
