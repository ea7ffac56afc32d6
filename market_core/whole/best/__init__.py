"""One allocation in whole units: as many buyers as possible get something, and then their Nash welfare is highest."""

from market_core.whole.best.search import best_units

__all__ = ["best_units"]
