"""Checks of a fit and of its risks, each of which respects censoring, late entry and families."""
