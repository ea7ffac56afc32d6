"""The Python API's functions and classes: `solve`, `run`, `as_market` and `Operator`."""
