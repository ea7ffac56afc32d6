"""The two-column tables of `--budgets`, `--supplies` and the like: a name and an amount."""

import math
from collections.abc import Sequence

from fisher_market.files.content import FilePath, Text, open_content
from fisher_market.files.options import Options
from fisher_market.files.tables.bounds import TableBounds, holds_text
from fisher_market.files.tables.delimited import delimited_grid
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.headers import EXPLICIT, explicit_role_of, is_total, role_of
from fisher_market.files.tables.numbers import Numbers, is_missing, is_number, with_numbers
from market_core.errors import InputError

_SHEETS = {
    "budget": ("budgets", "budget", "buyers"),
    "supply": ("supplies", "supply", "goods"),
    "reserve": ("reserves", "reserve", "goods"),
    "max_units": ("max_units", "max units", "limits", "buyers"),
    "max_each": ("max_each", "max each", "limits", "buyers"),
}


def read_amounts(
    path: FilePath, what: str, kind: str, known: Sequence[str], options: Options
) -> tuple[dict[str, float], str]:
    """Each name's amount, and remarks on how the file was read. `known` are the market's names of that kind.

    A limit or a reserve may be blank, and is then NaN.
    """
    table = TableBounds.of(_grid(path, what, options))
    table.check_sample()
    names_at, amounts_at = _columns(table, what, kind, set(known))
    name, amount = table.sample[0][names_at], table.sample[0][amounts_at]
    has_header = bool(_role(amount, what)) or not (is_number(amount) or is_missing(amount) or name in known)
    if has_header and _role(amount, what) in set(_SHEETS) - {what}:
        raise InputError(f"its column is headed {amount!r}, but it was given as each {what}")
    unit = table.grid.unit

    def read(numbers: Numbers) -> dict[str, float]:
        amounts: dict[str, float] = {}
        for lines, rows in table.batches(has_header, needed=1 + max(names_at, amounts_at)):
            places = [f"{unit} {line}, {kind} {row[names_at]!r}" for line, row in zip(lines, rows, strict=True)]
            column = numbers.read([row[amounts_at] for row in rows], what, places.__getitem__)
            for place, row, number in zip(places, rows, column.tolist(), strict=True):
                if not row[names_at] or (math.isnan(number) and what not in EXPLICIT):
                    raise InputError(f"{place}: each row needs a name and a {what}")
                if row[names_at] in amounts:
                    raise InputError(f"{place}: it appears twice")
                amounts[str(row[names_at])] = number
        if not amounts:
            raise InputError("the table has a header and no rows")
        return amounts

    amounts, notation = with_numbers(read, table.grid, options.decimal)
    sums = ""
    if is_total(last := list(amounts)[-1]) and last not in known and what not in EXPLICIT and len(amounts) > 1:
        if not math.isclose(amounts.pop(last), sum(amounts.values()), rel_tol=0.01):
            raise InputError(f"{last!r} is not the sum of the others; remove or rename it")
        sums = f"leaving out the sum in {last!r}"
    return amounts, ", ".join(filter(None, (*table.remarks, sums, notation)))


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
