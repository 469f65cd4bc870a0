"""Outcomes, formulas and files: frames in, checked arrays out."""
