"""Finding the table in a grid: where it starts, how wide it is, and what its first rows hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from fisher_market.files.tables.blocks import Block, Row, TextBlock
from fisher_market.files.tables.grid import Grid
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
    first_row: list[str]
    sample: list[list[str]]  # the table's first rows, each `width` cells long, with words turned into their numbers
    lines: list[int]  # of the rows that were looked at, titles included
    subheaders: int = 0  # further rows of headers, which the sample leaves out

    @classmethod
    def of(cls, grid: Grid, find_start: bool = True, words: Mapping[str, str] | None = None) -> "TableBounds":
        """`words` are those of --scores and --missing, in small letters, with the cells that they stand for."""
        typed = _first_rows(grid)
        rows = typed
        if words:  # a dash is a blank that still shows its column to be in use
            rows = [
                (line, [words.get(cell.casefold(), cell) or (cell[:1] and "-") for cell in row]) for line, row in typed
            ]
        titles = _title_rows(rows) if find_start and grid.labels is None else 0
        lengths = [len(cells) for _, cells in rows[titles:]]
        width = grid.width or (max(lengths) if grid.is_ragged else lengths[0])
        sample = [_fitted(cells, width) for _, cells in rows[titles:]]
        subheaders = _subheaders(sample)
        del sample[1 : 1 + subheaders]
        first_row = _fitted(typed[titles][1], width)
        return cls(grid, titles, width, first_row, sample, [line for line, _ in rows], subheaders)

    @property
    def first_line(self) -> int:
        return self.lines[self.titles]

    @property
    def remarks(self) -> tuple[str, ...]:
        start = f"starting at {self.grid.unit} {self.first_line}" if self.titles else ""
        more = f"leaving out {plural(self.subheaders, 'more row')} of headers" if self.subheaders else ""
        return (start, more, *self.grid.remarks)

    def column(self, position: int, start: int) -> list[str]:
        return [row[position] for row in self.sample[start:]]

    def used(self) -> list[int]:
        """The columns that hold anything."""
        return [position for position, cells in enumerate(zip(*self.sample, strict=True)) if any(cells)]

    def blocks(self, has_header: bool, needed: int) -> Iterator[Block]:
        """The rows of data. A row of text may stop after `needed` cells."""
        above = self.titles + has_header + self.subheaders
        if self.grid.body:
            yield self.grid.body(self.lines[above - 1] if above else self.lines[0] - 1)
            return
        rows = islice(self.grid.rows(), above, None)
        while batch := list(islice(rows, _BATCH_CELLS // self.width + 1)):
            lines, cells = zip(*batch, strict=True)
            if set(map(len, cells)) != {self.width}:
                cells = tuple(self._checked(row, needed) for row in batch)
            yield TextBlock(lines, cells)

    def check_sample(self) -> None:
        """A row that overflows explains more than whatever else it would make ambiguous."""
        if self.grid.width is None:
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


def _first_rows(grid: Grid) -> list[Row]:
    rows, cells = [], 0
    for row in islice(grid.rows(), _SAMPLE_ROWS):
        rows.append(row)
        cells += grid.width or len(row[1])
        if cells > _SAMPLE_CELLS and len(rows) > 5:
            break
    if not rows:
        raise InputError("there is no table in it")
    return rows


def _subheaders(sample: list[list[str]]) -> int:
    """Under its header, Qualtrics writes the questions in full, and then a row of its own ids for them."""
    return next((index for index, cells in enumerate(sample[:3]) if cells[0].startswith('{"ImportId"')), 0)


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
