"""One sheet of an xlsx workbook as a grid, with each cell as the user sees it."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, islice

import numpy as np

from fisher_market.files.limits import ALWAYS_SMALL
from fisher_market.files.tables.blocks import Entries, SparseBlock
from fisher_market.files.tables.cells import Exact
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.numbers import is_number
from fisher_market.files.tables.xlsx import Book, Cell, Sheet
from market_core.errors import InputError, listing, suggestion


def workbook_grid(content: bytes, sheet: str | None, skip: int = 0, likely: tuple[str, ...] = ()) -> Grid:
    """`likely` names the sheets to take, in small letters, if there are several and none was asked for."""
    with _as_input_errors():
        name, chosen = _choose(Book(content), sheet, likely)
    for cell in (cell for cell in chosen.uncalculated if cell.row > skip):
        raise InputError(
            f"cell {cell.text} has a formula that was never calculated; "
            "open the workbook in a spreadsheet program and save it again"
        )
    cells = [cell for cell in _unmerged(chosen) if cell.row > skip]
    if not cells:
        raise InputError("there is no table in it")
    numbers, positions, texts = zip(*cells, strict=True)
    lines, rows = np.unique(numbers, return_inverse=True)
    block = SparseBlock(lines.tolist(), Entries(rows, np.array(positions), texts))
    return Grid(block.rows, (f"sheet {name!r}",), "row", width=max(positions) + 1, body=block.after)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook makes its parsers raise nearly anything
        raise InputError(f"this is not a sound xlsx workbook ({str(error)[:100]!r})") from None


def _choose(book: Book, sheet: str | None, likely: tuple[str, ...]) -> tuple[str, Sheet]:
    if sheet is not None:
        if sheet not in book.sheets:
            hint = suggestion(str(sheet), book.sheets) or f"; it has {listing(list(book.sheets), 10)}"
            raise InputError(f"the workbook has no sheet {sheet!r}{hint}")
        return sheet, book.sheet(sheet)
    used = _filled(book, [name for name in book.visible if name.strip().lower() in likely]) or _filled(
        book, book.visible
    )
    if not used:
        raise InputError("the workbook is empty")
    names = [name for name in used if _has_table(used[name])] or list(used)
    if len(names) > 1:
        remedy = f"name the right one {likely[0]!r}" if likely else "choose one with --sheet"
        raise InputError(f"the workbook has several sheets, {listing(names, 10)}; {remedy}")
    return names[0], used[names[0]]


def _filled(book: Book, names: list[str]) -> dict[str, Sheet]:
    return {name: sheet for name in names if (sheet := book.sheet(name)).cells or sheet.uncalculated}


def _has_table(sheet: Sheet) -> bool:
    """Whether a number stands beside another cell near the top, as it does not on a sheet of notes."""
    rows = ([cell.text for cell in cells] for _, cells in groupby(sheet.cells, lambda cell: cell.row))
    return any(len(texts) > 1 and any(map(is_number, texts)) for texts in islice(rows, 100))


def _unmerged(sheet: Sheet) -> list[Cell]:
    """A merged cell stands for each filled row that it spans. Across columns only a number does: text is a title."""
    if not sheet.merged:
        return sorted(sheet.cells)
    texts = {(row, column): text for row, column, text in sheet.cells}
    lines, used = sorted({cell.row for cell in sheet.cells}), sorted({cell.column for cell in sheet.cells})
    for rows, columns in sheet.merged:
        if (text := texts.get((rows.start, columns.start))) is None:
            continue
        across = _within(used, columns) if isinstance(text, Exact) else [columns.start]
        down = _within(lines, rows)
        if len(texts) + len(down) * len(across) > 10 * len(sheet.cells) + ALWAYS_SMALL:
            raise InputError("its merged cells stand for far more cells than it holds; unmerge them")
        texts.update(((row, column), text) for row in down for column in across)
    return sorted(Cell(row, column, text) for (row, column), text in texts.items())


def _within(ordered: list[int], span: range) -> list[int]:
    return ordered[bisect_left(ordered, span.start) : bisect_left(ordered, span.stop)]
