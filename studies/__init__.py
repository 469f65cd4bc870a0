"""Long simulation studies. Each has a `make` target; docs/validation.md has the results."""
