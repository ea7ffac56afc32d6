"""Tables in which each row lists a buyer's choices, best first: one in each column, or all in one cell."""

from collections.abc import Sequence

import numpy as np

from fisher_market.files.limits import check_count
from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket, Positions
from fisher_market.files.tables.asides import bookkeeping_columns
from fisher_market.files.tables.bounds import TableBounds
from fisher_market.files.tables.building import market_of_segments
from fisher_market.files.tables.cells import are_ids, texts_of
from fisher_market.files.tables.doubts import quoted
from fisher_market.files.tables.headers import SKIP, choice_number
from fisher_market.files.tables.lookalikes import as_seen
from fisher_market.files.tables.matrix_layout import UPRIGHT, MatrixLayout, check_given, term_of
from fisher_market.files.tables.names_column import names_column, row_names
from fisher_market.files.tables.numbers import Numbers, is_blank, is_missing
from fisher_market.files.tables.outline import Outline
from market_core.errors import InputError

_NO_CHOICE = ("no preference", "no choice", "nothing", "any")
_LIST_MARKS = (";", ">", "|", "\n", ",")  # the comma comes last, because it also turns up inside names


def lists_choices(outline: Outline) -> bool:
    """Whether headers such as "1st choice" stand over the names of goods. Over numbers, they raise a question."""
    headed = list(_numbered(outline))
    if len(headed) < 2:
        return False
    if outline.text.issuperset(position for position in headed if any(outline.columns[position])):
        return True
    question = (
        f"{outline.called(headed[0])} suggests that the cells are the numbers of goods, and not values; "
        "give --layout choices if so, or --layout matrix if they are values"
    )
    rows = zip(*(outline.columns[position] for position in headed), strict=True)
    if np.mean([are_ids(list(filter(None, cells))) for cells in rows]) >= 0.9:
        raise InputError(question)
    outline.doubts.say(f"{question}. They were read as values.")
    return False


def choices_layout(outline: Outline, options: Options) -> MatrixLayout:
    """The layout's `values` are the columns of choices, best first."""
    check_given(outline, UPRIGHT)
    for name in outline.given_rows:
        raise InputError(f"--columns: there is no column {name!r}")
    numbers = _numbered(outline)
    roles = {at: outline.given.get(at) or term_of(outline, at, UPRIGHT) for at in outline.columns}
    free = [position for position, role in roles.items() if not role and position not in numbers]
    has_names = True if options.names is None and not outline.header and not outline.labels else options.names
    names = names_column(outline, "buyer", free, has_names)
    asides = {*bookkeeping_columns(outline), *filter(outline.is_remark, free), *filter(outline.is_index, free), names}
    chosen = [position for position, role in roles.items() if role == "value"]
    chosen = (
        chosen or sorted(numbers, key=numbers.__getitem__) or _lists(outline, [at for at in free if at not in asides])
    )
    if not chosen:
        raise InputError("there is no column of choices; each row needs a buyer's name and then its goods, best first")
    terms = {role: position for position, role in roles.items() if role and role not in (SKIP, "buyer", "value")}
    skipped = [position for position in outline.columns if position not in (names, *chosen, *terms.values())]
    return MatrixLayout(UPRIGHT, names, terms, {at: outline.title(at) for at in chosen}, skipped, options.layout)


def read_choices(
    table: TableBounds, outline: Outline, layout: MatrixLayout, missing: Sequence[str], numbers: Numbers
) -> ParsedMarket:
    """The market's values are ranks. A good that a buyer lists twice keeps its better rank."""
    grid, mark = table.grid, _list_mark(outline, layout)
    lines: dict[str, int] = {}
    goods = Positions()
    spelled: dict[str, str] = {}
    ranks: dict[tuple[int, int], int] = {}
    terms: dict[str, list[float]] = {what: [] for what in layout.terms}
    for block in table.blocks(outline.has_header, needed=1 + (layout.names or 0)):
        places = list(map(grid.place, block.lines))
        names = row_names(grid, block, layout.names, len(lines))
        rows = zip(*(texts_of(block.column(position)) for position in layout.values), strict=True)
        for line, place, name, cells in zip(block.lines, places, names, rows, strict=True):
            if not name:
                raise InputError(f"{place} has no buyer's name")
            if lines.setdefault(name, line) != line:
                raise InputError(f"{place}: buyer {name!r} already has {grid.place(lines[name])}")
            for rank, cell in enumerate(map(str.strip, cells[0].split(mark) if mark else cells), start=1):
                if is_blank(cell) or cell.casefold() in missing:
                    continue
                if is_missing(cell) or cell.casefold() in _NO_CHOICE:
                    advice = f"give --missing {quoted(cell)} if it means no choice, or rename it if not"
                    outline.doubts.say(f"Took {cell!r} as a good; {advice}.")
                ranks.setdefault((len(lines) - 1, goods[spelled.setdefault(as_seen(cell), str(cell))]), rank)
        for what, position in layout.terms.items():
            terms[what].extend(numbers.read(block.column(position), what, places.__getitem__))
        check_count(len(ranks))
    owners, wanted = np.array(list(ranks), dtype=np.intp).reshape(-1, 2).T
    segments = (owners, wanted, np.array(list(ranks.values()), dtype=float))
    columns = {what: np.array(column) for what, column in terms.items()}
    return market_of_segments(list(lines), list(goods), segments, columns, lists_goods=False)


def _numbered(outline: Outline) -> dict[int, int]:
    numbers = {at: choice_number(outline.title(at)) for at in outline.columns if at not in outline.given}
    return {position: number for position, number in numbers.items() if number is not None}


def _lists(outline: Outline, positions: list[int]) -> list[int]:
    """The one column that holds whole lists, if there is one, and else all of them."""
    listing = [
        at for at in positions if 2 * sum(";" in cell for cell in outline.columns[at]) > len(outline.columns[at])
    ]
    return listing if len(listing) == 1 else positions


def _list_mark(outline: Outline, layout: MatrixLayout) -> str | None:
    """What parts the choices, if they all stand in one column."""
    first, *others = layout.values
    return None if others else next((mark for mark in _LIST_MARKS if mark in "".join(outline.columns[first])), None)
