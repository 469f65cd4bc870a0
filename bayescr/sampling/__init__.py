"""From a log density to draws, with their diagnostics."""
