"""Estimates and tests that need no model."""
