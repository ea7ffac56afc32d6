"""Finding the column that names a table's rows."""

import re

from fisher_market.files.tables.asides import bookkeeping_columns, naming_column
from fisher_market.files.tables.blocks import Block
from fisher_market.files.tables.cells import has_leading_zero, is_run, is_whole, names_of
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.headers import is_label, role_of
from fisher_market.files.tables.numbers import is_blank, is_missing, is_number
from fisher_market.files.tables.outline import Outline
from market_core.errors import InputError


def names_column(outline: Outline, kind: str, free: list[int], has_names: bool | None) -> int | None:
    """`kind` is what a row stands for, and `free` are the columns that have no other role."""
    for position, role in outline.given.items():
        if role == kind:
            return position
    if has_names and free:
        return free[0]
    if has_names is False or not free or (outline.labels and outline.labels.are_names):
        return None
    if bookkeeping := [position for position in bookkeeping_columns(outline) if position in free]:
        answers = [position for position in free if position not in bookkeeping and outline.title(position)]
        answers = answers if len(answers) > 1 else []  # a survey's one question cannot be the name
        for found in (_plainly_names(outline, kind, answers), naming_column(outline, bookkeeping)):
            if found is not None:
                return found
    found = _plainly_names(outline, kind, free)
    if found is None and not outline.labels and not bookkeeping and _could_be_names(outline, free):
        raise InputError(
            f"{outline.called(free[0])} could hold the {kind}s' names or values; give --names or --no-names"
        )
    return found


def row_names(grid: Grid, block: Block, position: int | None, rows_before: int) -> list[str]:
    """The names in the column at this position, or else the rows' labels, or else their numbers from 1."""
    if position is not None:
        return list(map(str, names_of(block.column(position))))
    if grid.labels:
        return list(map(grid.labels.name, block.lines))
    return [str(rows_before + number) for number in range(1, len(block.lines) + 1)]


def _plainly_names(outline: Outline, kind: str, free: list[int]) -> int | None:
    if not free:
        return None
    first, title = free[0], outline.title(free[0])
    if first in outline.text:
        return first
    for position in (position for position in free if position in outline.text):
        heading = outline.title(position)
        follows_index = all(map(outline.is_index, free[: free.index(position)]))
        if role_of(heading) == kind or is_label(heading) or follows_index:
            return position
    headings = (kind,) if outline.labels else ("buyer", "good")
    if outline.header and (not title or role_of(title) in headings or is_label(title)):
        return first
    return first if any(map(has_leading_zero, outline.columns[first])) else None


def _could_be_names(outline: Outline, free: list[int]) -> bool:
    """Whether a first column that is mostly numbers may be names all the same."""
    cells = outline.columns[free[0]]
    if len(free) < 2 or any(map(is_blank, cells)) or len(set(cells)) < 0.95 * len(cells):
        return False
    if not all(map(is_number, cells)):
        return any(map(is_number, cells)) or all(map(is_missing, cells))
    if not all(map(is_whole, cells)):
        return False
    if outline.header:
        stems = {re.sub(r"\d+$|(?<![^\W\d_])[A-Za-z]$", "", outline.title(position)) for position in free}
        return len(stems) > 1  # g1, g2 or A, B are plainly all goods
    others = [cell for position in free[1:20] for cell in outline.columns[position] if cell]
    numbers = list(map(int, cells))
    stands_out = min(map(len, cells)) > 1 + max(map(len, others), default=0) or not any(map(is_whole, others))
    return stands_out or (len(cells) > 2 and is_run(cells)) or (len(cells) > 4 and numbers == sorted(numbers))
