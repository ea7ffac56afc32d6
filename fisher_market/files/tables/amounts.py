"""The two-column tables of `--budgets`, `--supplies` and the like: a name and an amount."""

import math
from collections.abc import Sequence

from fisher_market.files.content import NPY, PARQUET, FilePath, Text, open_content
from fisher_market.files.options import Options
from fisher_market.files.tables.bounds import TableBounds, holds_text
from fisher_market.files.tables.cells import names_of
from fisher_market.files.tables.delimited import delimited_grid
from fisher_market.files.tables.frames import parquet_grid
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.headers import EXPLICIT, explicit_role_of, is_label, is_total, role_of
from fisher_market.files.tables.numbers import Numbers, is_missing, is_number, with_numbers
from market_core.errors import InputError, plural

_SHEETS = {
    "budget": ("budgets", "budget", "buyers"),
    "supply": ("supplies", "supply", "goods"),
    "reserve": ("reserves", "reserve", "goods"),
    "max_units": ("max_units", "max units", "limits", "buyers"),
    "max_each": ("max_each", "max each", "limits", "buyers"),
}


def read_amounts(
    path: FilePath, what: str, kind: str, known: Sequence[str], options: Options, is_ordered: bool = False
) -> tuple[dict[str, float], str]:
    """Each name's amount, and remarks on how the file was read. `known` are the market's names of that kind.

    A limit or a reserve may be blank, and is then NaN. If `known` is ordered, a lone column is taken in that order.
    """
    table = TableBounds.of(_grid(path, what, options))
    table.check_sample()
    is_lone = is_ordered and len(table.used()) == 1 and not holds_text(table.column(table.used()[0], 1))
    names_at, amounts_at = (None, table.used()[0]) if is_lone else _columns(table, what, kind, set(known))
    has_header = _has_header(table, names_at, amounts_at, what, known)

    def read(numbers: Numbers) -> dict[str, float]:
        amounts: dict[str, float] = {}
        blocks = list(table.blocks(has_header, needed=1 + max(names_at or 0, amounts_at)))
        if is_lone and (count := sum(len(block.lines) for block in blocks)) != len(known):
            raise InputError(
                f"it has one column, of {plural(count, 'number')}, but the market has {plural(len(known), kind)}; "
                f"give a {what} for each in the market's order, or add a column of names"
            )
        for block in blocks:
            in_order = known[len(amounts) : len(amounts) + len(block.lines)]
            names = in_order if names_at is None else names_of(block.column(names_at))
            places = [f"{table.grid.place(at)}, {kind} {name!r}" for at, name in zip(block.lines, names, strict=True)]
            column = numbers.read(block.column(amounts_at), what, places.__getitem__)
            for place, name, number in zip(places, names, column.tolist(), strict=True):
                if not name or (math.isnan(number) and what not in EXPLICIT):
                    raise InputError(f"{place}: each row needs a name and a {what}")
                if name in amounts:
                    raise InputError(f"{place}: it appears twice")
                amounts[str(name)] = number
        if not amounts:
            raise InputError("the table has a header and no rows")
        return amounts

    amounts, notation = with_numbers(read, table.grid, options)
    sums = ""
    if is_total(last := list(amounts)[-1]) and last not in known and what not in EXPLICIT and len(amounts) > 1:
        if not math.isclose(amounts.pop(last), sum(amounts.values()), rel_tol=0.01):
            raise InputError(f"{last!r} is not the sum of the others; remove or rename it")
        sums = f"leaving out the sum in {last!r}"
    order = f"in the order of the market's {kind}s" if is_lone else ""
    return amounts, ", ".join(filter(None, (order, *table.remarks, sums, notation)))


def _has_header(table: TableBounds, names_at: int | None, amounts_at: int, what: str, known: Sequence[str]) -> bool:
    name, amount = ("" if names_at is None else table.first_row[names_at]), table.first_row[amounts_at]
    if _role(amount, what) in set(_SHEETS) - {what}:
        raise InputError(f"its column is headed {amount!r}, but it was given as each {what}")
    if table.grid.labels or _role(amount, what):
        return True
    if amount == "0" and name not in known:  # what pandas calls a Series that has no name
        return len(table.sample) == len(known) + 1 if names_at is None else not name or _is_heading(name)
    return not (is_number(amount) or is_missing(amount) or name in known)


def _is_heading(cell: str) -> bool:
    return bool(role_of(cell)) or is_label(cell)


def _role(header: str, what: str) -> str | None:
    """A column of supplies may well be headed "reserves", so explicit roles count only in a file of one of them."""
    return role_of(header) or (explicit_role_of(header) if what in EXPLICIT else None)


def _grid(path: FilePath, what: str, options: Options) -> Grid:
    """The market's own options are only hints here, since the two files may come from different programs."""
    content = open_content(path, options.encoding, try_utf8=True)
    if isinstance(content, Text):
        if content.start().lstrip().startswith("{"):
            raise InputError(f"expected a table of name and {what}, not JSON")
        return delimited_grid(content, None, likely=options.sep)
    if content.startswith(NPY):
        raise InputError(f"expected a table of name and {what}, not a .npy file")
    if content.startswith(PARQUET):
        return parquet_grid(content)
    from fisher_market.files.tables.workbook import workbook_grid

    return workbook_grid(content, None, likely=_SHEETS[what])


def _columns(table: TableBounds, what: str, kind: str, known: set[str]) -> tuple[int, int]:
    used = table.used()
    roles = [_role(table.sample[0][position], what) for position in used]
    if roles.count(what) == 1 and len(used) > 1:
        others = [position for position, role in zip(used, roles, strict=True) if role != what]
        headed = [position for position, role in zip(used, roles, strict=True) if role == kind]
        naming = [position for position in others if known.issuperset(table.column(position, 1))]
        for candidates in (others, headed, naming):
            if len(candidates) == 1:
                return candidates[0], used[roles.index(what)]
    if len(used) != 2:
        raise InputError(
            f"expected two columns, a {kind}'s name and its {what}, but found {len(used)}"
            + (f"; head those two {kind!r} and {what!r}" if len(used) > 2 else "")
        )
    first, second = (table.column(position, min(1, len(table.sample) - 1)) for position in used)
    is_reversed = roles[1] == kind or (holds_text(second) and not holds_text(first) and not known.isdisjoint(second))
    return (used[1], used[0]) if is_reversed else (used[0], used[1])
