"""Figures. Each function draws on one Matplotlib axes, and returns it."""
