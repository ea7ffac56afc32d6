"""Finding the table in a grid: where it starts, how wide it is, and what its first rows hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from fisher_market.files.tables.grid import Grid, Row
from fisher_market.files.tables.numbers import is_blank, is_missing, is_number
from market_core.errors import InputError, plural

_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 50_000
_MOST_TITLE_ROWS = 30
_BATCH_CELLS = 2048  # few enough to stay in the processor's cache


@dataclass(frozen=True)
class TableBounds:
    grid: Grid
    titles: int  # rows above the table
    width: int
    sample: list[list[str]]  # the table's first rows, each `width` cells long
    first_line: int

    @classmethod
    def of(cls, grid: Grid, find_start: bool = True) -> "TableBounds":
        rows, cells = [], 0
        for row in islice(grid.rows(), _SAMPLE_ROWS):
            rows.append(row)
            cells += len(row[1])
            if cells > _SAMPLE_CELLS and len(rows) > 5:
                break
        if not rows:
            raise InputError("there is no table in it")
        titles = _title_rows(rows) if find_start else 0
        rows = rows[titles:]
        width = max(len(cells) for _, cells in rows) if grid.is_ragged else len(rows[0][1])
        return cls(grid, titles, width, [_fitted(cells, width) for _, cells in rows], rows[0][0])

    @property
    def remarks(self) -> tuple[str, ...]:
        return (f"starting at {self.grid.unit} {self.first_line}" if self.titles else "", *self.grid.remarks)

    def column(self, position: int, start: int) -> list[str]:
        return [row[position] for row in self.sample[start:]]

    def used(self) -> list[int]:
        """The columns that hold anything."""
        return [position for position, cells in enumerate(zip(*self.sample, strict=True)) if any(cells)]

    def batches(self, has_header: bool, needed: int) -> Iterator[tuple[Sequence[int], Sequence[list[str]]]]:
        """The line numbers and cells of the data, each row `width` long. A row may stop after `needed` cells."""
        rows = islice(self.grid.rows(), self.titles + has_header, None)
        while batch := list(islice(rows, _BATCH_CELLS // self.width + 1)):
            lines, cells = zip(*batch, strict=True)
            if set(map(len, cells)) != {self.width}:
                cells = tuple(self._checked(row, needed) for row in batch)
            yield lines, cells

    def check_sample(self) -> None:
        """A row that overflows explains more than whatever else it would make ambiguous."""
        for row in islice(self.grid.rows(), self.titles, self.titles + min(len(self.sample), 50)):
            self._checked(row, 0)

    def _checked(self, row: Row, needed: int) -> list[str]:
        line, cells = row
        unit = self.grid.unit
        if any(cells[self.width :]) or (len(cells) < needed and not self.grid.is_ragged):
            hint = "; quote a cell that holds the separator, or give --sep or --skip" if len(cells) > self.width else ""
            found = plural(len(cells), "cell")
            raise InputError(f"{unit} {line} has {found}, but {unit} {self.first_line} has {self.width}{hint}")
        return _fitted(cells, self.width)


def holds_text(cells: Sequence[str]) -> bool:
    """Whether most filled cells are not numbers, so that one slip of the hand does not change a column's kind."""
    filled = [cell for cell in cells[:200] if not is_blank(cell) and not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) < len(filled)


def _fitted(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _filled(cells: list[str]) -> list[int]:
    return [position for position, cell in enumerate(cells) if cell]


def _title_rows(rows: list[Row]) -> int:
    """Rows above a plain header if none of them could be data, or else the lone cells of text at the top."""
    top = rows[: _MOST_TITLE_ROWS + 1]
    used = sorted({position for _, cells in rows for position in _filled(cells)})
    if len(used) == 1:
        return 0

    def is_lone(cells: list[str]) -> bool:
        filled = _filled(cells)
        heads_one_good = len(used) == 2 and filled == used[1:]
        return len(filled) == 1 and not heads_one_good and not is_number(cells[filled[0]])

    for index, ((line, header), (next_line, below)) in enumerate(pairwise(top)):
        if is_lone(header) or any(map(is_number, header)) or not any(map(is_number, below)):
            continue
        set_apart = index > 0 and line - top[index - 1][0] > next_line - line
        if _filled(below)[-1] <= _filled(header)[-1] and all(
            is_lone(cells) or _is_title(cells, header, set_apart) for _, cells in top[:index]
        ):
            return index
    return next((index for index, (_, cells) in enumerate(top) if not is_lone(cells)), 0)


def _is_title(cells: list[str], header: list[str], set_apart: bool) -> bool:
    has_numbers = any(map(is_number, cells))
    if cells[0].startswith("# ") or (set_apart and not has_numbers):
        return True
    return _filled(cells)[-1] < _filled(header)[-1] and (set_apart or not has_numbers or len(cells) < len(header))
