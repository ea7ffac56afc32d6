"""Runs of a table's rows, each kept in the form that its source has, so that no source is slow to read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from fisher_market.files.parsed_market import Positions
from fisher_market.files.tables.cells import Cells, names_of, taken, texts_of
from market_core.arrays import Indices

Row = tuple[int, list[str]]  # its line number, and its cells
Named = tuple[Sequence[str], Indices]  # some names, and each row's position among them, or -1 for a blank


class Entries(NamedTuple):
    """Cells, each with its row in the block and its place among the columns that were asked for."""

    rows: Indices
    columns: Indices
    cells: Cells

    def only(self, chosen: Indices) -> "Entries":
        return Entries(self.rows[chosen], self.columns[chosen], taken(self.cells, chosen))


class Block(Protocol):
    @property
    def lines(self) -> Sequence[int]: ...

    def column(self, position: int) -> Cells: ...

    def entries(self, positions: Sequence[int]) -> Iterator[Entries]:
        """The cells of these columns, which are in rising order. Empty ones may be left out."""


@dataclass(frozen=True)
class TextBlock:
    """Row by row, as in delimited text."""

    lines: Sequence[int]
    rows: Sequence[list[str]]

    def column(self, position: int) -> Cells:
        return [row[position] for row in self.rows]

    def entries(self, positions: Sequence[int]) -> Iterator[Entries]:
        cells = [row[position] for row in self.rows for position in positions]
        rows, columns = np.indices((len(self.rows), len(positions))).reshape(2, len(cells))
        yield Entries(rows, columns, cells)


@dataclass(frozen=True)
class ColumnBlock:
    """Column by column, as in a DataFrame."""

    lines: range
    read: Callable[[int, slice], Cells]  # some rows of the column at a position
    factorize: Callable[[int, slice], Named] | None = None  # the same as names, if the source can find them quickly

    def column(self, position: int) -> Cells:
        return self.read(position, slice(self.lines.start, self.lines.stop))

    def entries(self, positions: Sequence[int]) -> Iterator[Entries]:
        rows = np.arange(len(self.lines))
        for index, position in enumerate(positions):
            yield Entries(rows, np.full(len(rows), index), self.column(position))


@dataclass(frozen=True)
class SparseBlock:
    """Only the filled cells, in order of their rows, as in a workbook or in nested dicts."""

    lines: Sequence[int]
    filled: Entries

    def column(self, position: int) -> Cells:
        rows, _, cells = self.filled.only(np.flatnonzero(self.filled.columns == position))
        return _spread(rows, texts_of(cells), len(self.lines))

    def entries(self, positions: Sequence[int]) -> Iterator[Entries]:
        rows, columns, cells = self.filled.only(np.flatnonzero(np.isin(self.filled.columns, positions)))
        yield Entries(rows, np.searchsorted(positions, columns), cells)

    def after(self, line: int) -> "SparseBlock":
        first = int(np.searchsorted(self.lines, line, side="right"))
        rows, columns, cells = self.filled
        start = int(np.searchsorted(rows, first))
        return SparseBlock(self.lines[first:], Entries(rows[start:] - first, columns[start:], cells[start:]))

    def rows(self) -> Iterator[Row]:
        """Each row up to its last filled cell."""
        bounds = np.searchsorted(self.filled.rows, np.arange(len(self.lines) + 1))
        for line, (start, stop) in zip(self.lines, pairwise(bounds), strict=True):
            columns = self.filled.columns[start:stop]
            yield line, _spread(columns, texts_of(self.filled.cells[start:stop]), int(columns.max(initial=-1)) + 1)


def numbered_names(block: Block, position: int, known: Positions) -> Indices:
    """The number of the name in each cell of a column."""
    if isinstance(block, ColumnBlock) and block.factorize:
        names, codes = block.factorize(position, slice(block.lines.start, block.lines.stop))
        return np.array([known[name] for name in (*names, "")], dtype=np.int64)[codes]
    return np.fromiter(map(known.__getitem__, names_of(block.column(position))), np.int64, len(block.lines))


def _spread(places: Indices, texts: Sequence[str], length: int) -> list[str]:
    cells = [""] * length
    for place, text in zip(places.tolist(), texts, strict=True):
        cells[place] = text
    return cells
