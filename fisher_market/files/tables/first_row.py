"""Deciding whether a table's first row is a header or data."""

import re

from fisher_market.files.options import Options
from fisher_market.files.tables.bounds import TableBounds, holds_text
from fisher_market.files.tables.cells import are_distinct, are_ids, has_leading_zero, is_run, is_whole
from fisher_market.files.tables.headers import choice_number, is_label, role_of
from fisher_market.files.tables.numbers import is_blank, is_missing, is_number
from market_core.errors import InputError

_FOR_WORDS = "give --scores to turn its words into numbers, or --layout choices if they are goods, best first"


def is_header(table: TableBounds, given: dict[int, str], options: Options) -> bool:
    first, used = table.sample[0], table.used()
    unclear = InputError(
        f"{table.grid.unit} {table.first_line} could be a header or data; give --header or --no-header"
    )
    if any(map(choice_number, table.first_row)):
        return True
    if options.layout == "choices":
        return _heads_choices(table, unclear)
    if "good" in given.values() and "value" in given.values():
        numeric = [position for position, role in given.items() if role == "value"]
    else:
        numeric = [position for position in used if not holds_text(table.column(position, 1))]
    if not numeric and (any(map(role_of, first)) or (len(used) > 1 and _is_corner(table, used[0]))):
        return True
    if not numeric or (len(table.sample) == 1 and not any(map(is_number, first))):
        if len(table.sample) == 1 and len(used) > 1:
            return True
        hint = "; if its cells are split by something unusual, give --sep" if len(used) == 1 else f"; {_FOR_WORDS}"
        raise InputError(f"found no column of numbers in this table{hint}")
    names = [position for position in used if position not in numeric]
    words = [position for position in numeric if not is_blank(first[position]) and not is_number(first[position])]
    numbers = [position for position in numeric if is_number(first[position])]
    corner = first[used[0]]
    is_rows = len(names) > 1 or "good" in given.values() or options.layout == "rows"
    if any(role_of(first[position]) for position in words) or (not is_rows and _is_corner(table, used[0])):
        return True
    if words:
        recurs = any(first[position] and first[position] in table.column(position, 1) for position in names)
        if len(table.sample) == 1:
            return False
        if numbers or recurs or all(is_missing(first[position]) for position in words):
            raise unclear
        return True
    if is_rows or len(table.sample) == 1:
        return False
    if (names and not are_distinct(table.column(names[0], 0))) or _are_numbered_rows(table):
        return False
    if names or not corner or _could_number_goods(table, [first[position] for position in used]):
        raise unclear
    return False


def _heads_choices(table: TableBounds, unclear: InputError) -> bool:
    """Goods recur from one list of choices to the next, and headers do not."""
    corner, *others = table.used()
    first = table.sample[0]
    if _is_corner(table, corner) or any(map(role_of, first)):
        return True
    chosen = "\n".join(cell for row in table.sample[1:] for cell in row).casefold()
    words = [word for position in others or [corner] for word in re.findall(r"\w+", first[position].casefold())]
    if len(table.sample) > 1 and set(re.findall(r"\w+", chosen)).isdisjoint(words):
        raise unclear
    return False


def _is_corner(table: TableBounds, position: int) -> bool:
    """Whether the first cell says that it heads names."""
    corner, below = table.sample[0][position], table.column(position, 1)
    if not corner:
        return bool(below) and all(below) and (holds_text(below) or (is_run(below) and len(below) > 1))
    is_heading = role_of(corner) in ("buyer", "good") or is_label(corner)
    return is_heading and not any(role_of(cell) in ("buyer", "good") for cell in below)


def _are_numbered_rows(table: TableBounds) -> bool:
    """A first row like all the others is no header, whatever else is unclear."""
    return any(map(has_leading_zero, table.column(min(1, table.width - 1), 1)))


def _could_number_goods(table: TableBounds, first: list[str]) -> bool:
    if any(map(has_leading_zero, first[1:])):
        return True
    if len(first) < 2 or not are_ids(first):
        return False
    below = [cell for row in table.sample[1:20] for cell in row if cell]
    stands_out = min(map(len, first)) > 1 + max(map(len, below)) or not any(map(is_whole, below))
    has_the_only_zero = first[0] == "0" and "0" not in below and len(table.sample) > 3
    return stands_out or (is_run(first) and (has_the_only_zero or len(first) >= (3 if first[0] == "0" else 5)))
