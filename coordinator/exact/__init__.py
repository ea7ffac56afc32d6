"""The coordinator's side of the exact finish."""
