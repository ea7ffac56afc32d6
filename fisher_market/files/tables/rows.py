"""Tables with a row for each value: buyer, good, value, and perhaps a cap, limits and the terms of each."""

from array import array
from collections.abc import Mapping
from functools import partial
from itertools import islice

import numpy as np

from fisher_market.files.limits import check_count
from fisher_market.files.parsed_market import ParsedMarket, Positions
from fisher_market.files.tables.blocks import Named, numbered_names
from fisher_market.files.tables.bounds import TableBounds
from fisher_market.files.tables.building import DEFAULTS, market_of_segments
from fisher_market.files.tables.headers import GOOD_TERMS
from fisher_market.files.tables.lookalikes import merged
from fisher_market.files.tables.numbers import Numbers, Place
from fisher_market.files.tables.rows_layout import CORE_ROLES
from market_core.arrays import Floats, Indices
from market_core.errors import InputError


def read_rows(table: TableBounds, has_header: bool, roles: Mapping[str, int], numbers: Numbers) -> ParsedMarket:
    lines = array("q")
    names = {role: Positions({"": 0}) for role in ("buyer", "good")}
    positions = {role: array("q") for role in names}
    amounts = {role: array("d") for role in roles if role not in names}

    def place(start: int, index: int) -> str:
        buyer, good = (next(islice(names[role], positions[role][start + index], None)) for role in names)
        return f"{table.grid.place(lines[start + index])}, buyer {buyer!r}, good {good!r}"

    for block in table.blocks(has_header, needed=1 + max(roles[role] for role in CORE_ROLES)):
        start = len(lines)
        lines.extend(block.lines)
        check_count(len(lines))
        for role, known in names.items():
            positions[role].frombytes(numbered_names(block, roles[role], known).tobytes())
        for role, column in amounts.items():
            column.frombytes(numbers.read(block.column(roles[role]), role, partial(place, start)).tobytes())

    def named(role: str) -> Named:
        return merged(list(map(str, names[role]))[1:], np.asarray(positions[role], dtype=np.intp) - 1)

    floats = {role: np.asarray(column) for role, column in amounts.items()}
    return market_of_rows(named("buyer"), named("good"), floats, lambda index: table.grid.place(lines[index]))


def market_of_rows(buyers: Named, goods: Named, amounts: Mapping[str, Floats], place: Place) -> ParsedMarket:
    """NaN is a blank cell. A row without a value only introduces its buyer or good."""
    values, caps = amounts["value"], amounts.get("cap")
    valued = ~np.isnan(values)
    for kind, (_, positions) in (("buyer", buyers), ("good", goods)):
        for index in np.flatnonzero(valued & (positions < 0))[:1]:
            raise InputError(f"{place(int(index))} has a value but no {kind}")
    of_rows = [what for what in ("cap", "max_each") if what in amounts]
    for what in of_rows:
        for index in np.flatnonzero(~valued & ~np.isnan(amounts[what]))[:1]:
            raise InputError(f"{place(int(index))} has a {what} but no value")
    _check_repeats(buyers, goods, np.flatnonzero(valued if caps is None else valued & np.isnan(caps)), place)
    terms = {
        what: _one_for_each(goods if what in GOOD_TERMS else buyers, amounts[what], what, place)
        for what in DEFAULTS
        if what in amounts and what not in of_rows and not np.isnan(amounts[what]).all()
    }
    kept = slice(None) if valued.all() else valued
    segments = (buyers[1][kept], goods[1][kept], values[kept])
    limits = {what: np.where(np.isnan(amounts[what]), np.inf, amounts[what])[kept] for what in of_rows}
    return market_of_segments(buyers[0], goods[0], segments, terms, limits, lists_goods=False)


def _check_repeats(buyers: Named, goods: Named, uncapped: Indices, place: Place) -> None:
    pairs = buyers[1][uncapped] * len(goods[0]) + goods[1][uncapped]
    ordered = np.sort(pairs)
    for pair in ordered[1:][ordered[1:] == ordered[:-1]][:1]:
        first, second = uncapped[pairs == pair][:2].tolist()
        raise InputError(
            f"{place(second)}: buyer {buyers[0][buyers[1][first]]!r} already has a value for "
            f"{goods[0][goods[1][first]]!r} at {place(first)}; several values for one good need caps"
        )


def _one_for_each(owners: Named, column: Floats, what: str, place: Place) -> Floats:
    """A term may stand on one of its owner's rows or on all, but must be the same wherever it stands."""
    names, positions = owners
    kind = "good" if what in GOOD_TERMS else "buyer"
    rows = np.flatnonzero(~np.isnan(column))
    for row in rows[positions[rows] < 0][:1]:
        raise InputError(f"{place(int(row))} has a {what} but no {kind}")
    first = np.full(len(names), len(column))
    np.minimum.at(first, positions[rows], rows)
    terms: Floats = np.append(column, np.nan)[first]
    for row in rows[column[rows] != terms[positions[rows]]][:1]:
        owner = positions[row]
        raise InputError(
            f"{place(int(row))}: {kind} {names[owner]!r} has the {what} {column[row]:.15g} here, "
            f"but {terms[owner]:.15g} at {place(int(first[owner]))}"
        )
    return terms
