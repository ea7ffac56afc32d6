"""What every source of a table provides: rows of text, which can be read more than once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fisher_market.files.tables.blocks import Block, Row

HEADER_LINE = -1  # of a table with labels, whose other rows count from 0


@dataclass(frozen=True)
class Labels:
    """The labels of a DataFrame's rows, or a dict's keys. A table that has them also has a header."""

    name: Callable[[int], str]  # of the row with this line number
    count: int
    title: str = ""
    are_names: bool = False  # if not, they only number the rows, and a column may hold the names
    are_keys: bool = False  # keys make a matrix, and only the words "budget" and "supply" have a meaning in them


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]  # a file's empty rows are left out
    remarks: tuple[str, ...] = ()  # for the note on how the table was read
    unit: str = "line"  # what a message calls a row
    width: int | None = None  # if the source knows it
    body: Callable[[int], Block] | None = None  # the rows after a line, if the source has a quicker way than `rows`
    labels: Labels | None = None
    is_ragged: bool = False  # whether rows may stop at their last filled cell
    prefers_point: bool = False  # whether 1.234 is near one unless something says otherwise
    guessed: bool = False

    def place(self, line: int) -> str:
        return f"{self.unit} {line}" if self.labels is None else f"row {self.labels.name(line)!r}"
