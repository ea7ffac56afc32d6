"""What every source of a table provides: rows of trimmed text, which can be read more than once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

Row = tuple[int, list[str]]  # its line number, and its cells


class Exact(str):
    """A workbook's number: spelled with a decimal point, whatever the text cells beside it use."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]  # leaves out empty rows
    remarks: tuple[str, ...]  # for the note on how the table was read
    unit: str = "line"  # what a message calls a row
    is_ragged: bool = False  # whether rows stop at their last filled cell, as a workbook's do
    prefers_point: bool = False  # whether 1.234 is near one unless something says otherwise
    guessed: bool = False
