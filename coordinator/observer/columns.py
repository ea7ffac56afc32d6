"""The report's data travels as columns of numbers, so that a large market is quick to write and small.

assets/data.js reads them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_core.arrays import Floats, Indices, bounds_of

_FEWEST_ROWS_EACH = 8
_SMALLEST = 1e-280  # the power of ten that rounds a smaller number could overflow

Columns = dict[str, Any]


def rounded(numbers: Floats, digits: int | Indices) -> Floats:
    """To this many significant digits."""
    has_digits = np.isfinite(numbers) & (np.abs(numbers) > _SMALLEST)
    usable = np.where(has_digits, numbers, 1.0)
    places = digits - 1 - np.floor(np.log10(np.abs(usable)))
    # Only the positive powers of ten are exact, and an exact one gives the shortest decimal.
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.where(has_digits, np.round(usable * up / down) * down / up, numbers)


def columns(**arrays: NDArray[Any]) -> Columns:
    """Lists for JSON. What is not finite becomes None, and a column of nothing else is left out."""
    return {name: _listed(array) for name, array in arrays.items() if np.isfinite(array).any()}


def _listed(numbers: NDArray[Any]) -> list[Any]:
    is_whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 1e15)  # JSON would give each a ".0"
    cells = numbers.astype(object)
    cells[is_whole], cells[~np.isfinite(numbers)] = numbers[is_whole].astype(int), None
    return list(cells.tolist())


class RowsByBuyer:
    """Chooses the rows that the page gets: the same number at most for each buyer, and as many as fit.

    `owners` is the place of each row's buyer, or -1 to leave the row out. A buyer's rows come in the rising order of
    the first key, then of the next.
    """

    def __init__(self, owners: Indices, keys: Sequence[NDArray[Any]], most_rows: int, most_each: int) -> None:
        rows = np.flatnonzero(owners >= 0)
        rows = rows[np.lexsort([key[rows] for key in (*reversed(keys), owners)])]
        self._counts = np.bincount(owners[rows])
        ranks = np.arange(len(rows)) - bounds_of(self._counts)[owners[rows]]
        fitting = int(np.searchsorted(np.bincount(ranks).cumsum(), most_rows, side="right"))
        self._most_each = min(max(fitting, _FEWEST_ROWS_EACH), most_each)
        self.rows = rows[ranks < self._most_each]

    def table(self, **arrays: NDArray[Any]) -> Columns:
        """From arrays with an entry for each of `rows`. The counts include the rows that were left out."""
        return {"counts": self._counts.tolist(), "most_each": self._most_each, "columns": columns(**arrays)}
