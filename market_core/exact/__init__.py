"""The mathematics of the exact finish: shortlists, their equilibrium, and the bids that it leads to.

docs/exact.md describes the exchange. Only `proposing` needs SciPy, so buyers can do without it.
"""
