"""Applying budgets, supplies, reserves and limits that are given apart from the values."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fisher_market.files.content import errors_in, label_of
from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.parts import Column, name_of, number_of
from fisher_market.files.tables.lookalikes import as_seen
from market_core.arrays import Floats, positions
from market_core.checks import check_amounts, check_names
from market_core.errors import InputError, listing, plural, suggestion
from market_core.market import Market, arguments_of

# In the order in which they are applied, since the supplies may add goods.
TERMS = {
    "budgets": "budget",
    "supplies": "supply",
    "reserves": "reserve",
    "max_units": "max_units",
    "max_each": "max_each",
}
OWNER = {"budget": "buyer", "supply": "good", "reserve": "good", "max_units": "buyer", "max_each": "buyer"}
_BOUNDS = ("reserve", "max_units", "max_each")  # a buyer or good need not have these


def with_terms(parsed: ParsedMarket, terms: Mapping[str, Any], options: Options) -> ParsedMarket:
    """`terms` has some of the keys of TERMS.

    Each is None, a number for all, a sequence in the market's order, a mapping or Series by name, or a path.
    """
    doubts = parsed.market.doubts
    for keyword, what in TERMS.items():
        given = terms.get(keyword)
        if isinstance(given, str | os.PathLike):
            parsed = _with_file(parsed, what, given, options)
        elif hasattr(given, "items") and not _is_unlabelled_series(given, _names(parsed.market, what)):
            parsed = _with_named(parsed, what, _by_name(given, what))
        elif given is not None:
            if np.ma.is_masked(given):
                raise InputError(f"a {what} is masked, but each must be a number")
            parsed = replace(parsed, market=_with_amounts(parsed.market, what, given))
    return parsed if parsed.market.doubts == doubts else replace(parsed, market=replace(parsed.market, doubts=doubts))


def _with_file(parsed: ParsedMarket, what: str, path: str | os.PathLike[str], options: Options) -> ParsedMarket:
    from fisher_market.files.tables.amounts import read_amounts

    with errors_in(path):
        amounts, how = read_amounts(path, what, OWNER[what], _names(parsed.market, what), options, is_ordered=True)
        parsed = _with_named(parsed, what, amounts)
    note = f"{parsed.note} Took each {what} from {label_of(path)}{f' ({how})' if how else ''}."
    return replace(parsed, note=note.lstrip())


def _is_unlabelled_series(given: Any, names: Sequence[str]) -> bool:
    """A Series with the index 0, 1, 2... is a sequence, unless those numbers are also names."""
    index = getattr(given, "index", None)
    return (
        type(index).__name__ == "RangeIndex"
        and list(given.index) == list(range(len(given)))
        and set(names).isdisjoint(map(str, given.index))
    )


def _by_name(given: Any, what: str) -> dict[str, float]:
    pairs = [(name_of(name), amount) for name, amount in given.items()]
    check_names(OWNER[what], [name for name, _ in pairs])
    pairs = [(name, amount) for name, amount in pairs if amount is not None or what not in _BOUNDS]
    return {name: number_of(amount, f"{what} of {name!r}") for name, amount in pairs}


def _with_named(parsed: ParsedMarket, what: str, amounts: dict[str, float]) -> ParsedMarket:
    market, owner = parsed.market, OWNER[what]
    names = _names(market, what)
    if what in _BOUNDS:
        amounts = {name: amount for name, amount in amounts.items() if not math.isnan(amount)}
    amounts = respelled(amounts, names)
    missing = [name for name in names if name not in amounts]
    if what == "supply" and not parsed.lists_goods and not missing:
        market = _with_goods(market, list(amounts))  # with none missing, a further name is no misspelling
        names = market.goods
    known = set(names)
    for name in (name for name in amounts if name not in known):
        raise InputError(f"there is a {what} for {name!r}, but no such {owner}{suggestion(name, missing or names)}")
    if what in _BOUNDS:
        return replace(parsed, market=_with_bounds(market, what, [amounts.get(name, math.nan) for name in names]))
    if missing and not (parsed.has_budgets if what == "budget" else parsed.has_supplies):
        raise InputError(f"there is no {what} for the {owner}{'s' * (len(missing) > 1)} {listing(missing)}")
    own = market.budgets if what == "budget" else market.supplies
    merged = np.array([amounts.get(name, amount) for name, amount in zip(names, own.tolist(), strict=True)])
    return replace(parsed, market=_with_amounts(market, what, merged))


def respelled(amounts: dict[str, float], names: Sequence[str]) -> dict[str, float]:
    """A name that looks like one of the market's is that one."""
    unmatched = {as_seen(name): name for name in names if name not in amounts}
    if not unmatched:
        return amounts
    known = set(names)
    return {name if name in known else unmatched.pop(as_seen(name), name): amount for name, amount in amounts.items()}


def _with_goods(market: Market, goods: list[str]) -> Market:
    """The market over a list of goods that includes all of its own."""
    moved = positions(market.goods, tuple(goods))
    arguments, reserves = arguments_of(market), np.zeros(len(goods))
    reserves[moved] = market.reserves
    arguments.update(goods=goods, supplies=1.0, reserves=reserves, segment_goods=moved[arguments["segment_goods"]])
    arguments.update(tasks=replace(market.tasks, need_goods=moved[market.tasks.need_goods]))
    return Market.build(**arguments)


def _names(market: Market, what: str) -> tuple[str, ...]:
    return market.buyers if OWNER[what] == "buyer" else market.goods


def _with_amounts(market: Market, what: str, amounts: Any) -> Market:
    if what in _BOUNDS:
        return _with_bounds(market, what, amounts)
    return market.with_terms(budgets=amounts) if what == "budget" else market.with_terms(supplies=amounts)


def _with_bounds(market: Market, what: str, given: Any) -> Market:
    """One number for all can only tighten a bound. A number for each owner replaces its bound, unless it is NaN."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    is_for_all = not hasattr(given, "__len__")
    amounts = _bounds(given, is_for_all, what, _names(market, what))

    def merged(own: Floats | float, new: Floats) -> Floats:
        tighter = np.maximum if what == "reserve" else np.minimum
        return tighter(own, new) if is_for_all else np.where(np.isnan(new), own, new)

    if what == "reserve":
        return market.with_terms(reserves=merged(market.reserves, amounts))
    arguments, tasks = arguments_of(market), market.tasks
    if what == "max_units":
        arguments.update(max_units=merged(market.max_units, amounts))
    else:
        arguments.update(max_each=merged(arguments.get("max_each", np.inf), amounts[arguments["segment_buyers"]]))
        arguments.update(tasks=replace(tasks, max_each=merged(tasks.max_each, amounts[tasks.buyers])))
    return Market.build(**arguments)


def _bounds(given: Any, is_for_all: bool, what: str, names: Sequence[str]) -> Floats:
    """A checked number for each name."""
    owner, is_limit = OWNER[what], what != "reserve"
    if is_for_all:
        number = number_of(given, what)
        check_amounts(np.array([number]), what, lambda _: f"every {owner}", may_be_infinite=is_limit)
        return np.full(len(names), number)
    if len(given) != len(names):
        raise InputError(f"expected a {what} for each of {plural(len(names), owner)}, but got {len(given):,}")
    listed = Column([math.nan if amount is None else amount for amount in given], lambda at: f"{owner} {names[at]!r}")
    amounts = listed.numbers(what)
    check_amounts(np.where(np.isnan(amounts), 0.0, amounts), what, listed.place, may_be_infinite=is_limit)
    return amounts
