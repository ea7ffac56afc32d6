"""A table's cells are text. A source that holds numbers hands them over as an array, in which NaN is a blank."""

import math
from collections.abc import Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fisher_market.files.parts import name_of
from market_core.arrays import Indices

Cells = Sequence[str] | NDArray[Any]


class Exact(str):
    """A number that its source held as one: spelled with a decimal point, whatever the text cells beside it use."""

    __slots__ = ()


def cell_of(thing: Any) -> str:
    if isinstance(thing, list | tuple | np.ndarray):  # such as a buyer's choices
        return ";".join(map(cell_of, thing))
    if type(thing) is not float and (isinstance(thing, bool | complex) or not isinstance(thing, Number)):
        return name_of(thing)
    try:
        number = float(thing)  # type: ignore[arg-type]
    except OverflowError:
        return Exact("inf")
    return "" if math.isnan(number) else Exact(str(thing if isinstance(thing, Integral) else number).removesuffix(".0"))


def cells_of(things: list[Any]) -> Cells:
    kinds = set(map(type, things))
    if kinds <= {str}:
        return things
    return np.array(things) if kinds <= {float, np.float64} else list(map(cell_of, things))


def texts_of(cells: Cells) -> Sequence[str]:
    if not isinstance(cells, np.ndarray):
        return cells
    return list(map(cell_of, (cells.astype(int) if cells.dtype.kind == "b" else cells).tolist()))


def names_of(cells: Cells) -> Sequence[str]:
    """A number is spelled as it would be in an index or as a dict's key, so that budgets by name find it."""
    if not isinstance(cells, np.ndarray):
        return cells
    return list(map(name_of if cells.dtype.kind == "f" else str, cells.tolist()))


def taken(cells: Cells, chosen: Indices) -> Cells:
    return cells[chosen] if isinstance(cells, np.ndarray) else [cells[index] for index in chosen.tolist()]


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 40


def has_leading_zero(cell: str) -> bool:
    return is_whole(cell) and len(cell) > 1 and cell[0] == "0"


def are_distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def are_ids(cells: Sequence[str]) -> bool:
    """Whether these are whole numbers, all different."""
    return all(map(is_whole, cells)) and are_distinct(cells)


def is_run(cells: Sequence[str]) -> bool:
    """Whether these are whole numbers that go up by one."""
    if not cells or not all(map(is_whole, cells)):
        return False
    return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
