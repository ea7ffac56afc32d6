"""Applying budgets and supplies that are given apart from the values."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fisher_market.files.content import errors_in, label_of
from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.parts import name_of, number_of
from market_core.arrays import positions
from market_core.buyers import PARAMETERS
from market_core.checks import check_names
from market_core.errors import InputError, listing, suggestion
from market_core.market import Market

_OWNER = {"budget": "buyer", "supply": "good"}


def with_terms(parsed: ParsedMarket, budgets: Any, supplies: Any, options: Options) -> ParsedMarket:
    """Each is None, a number for all, a sequence in the market's order, a mapping or Series by name, or a path."""
    for what, given in (("budget", budgets), ("supply", supplies)):
        if isinstance(given, str | os.PathLike):
            parsed = _with_file(parsed, what, given, options)
        elif hasattr(given, "items") and not _is_unlabelled_series(given, _names(parsed.market, what)):
            parsed = _with_named(parsed, what, _by_name(given, what))
        elif given is not None:
            if np.ma.is_masked(given):
                raise InputError(f"a {what} is masked, but each must be a number")
            parsed = replace(parsed, market=_with_amounts(parsed.market, what, given))
    return parsed


def _with_file(parsed: ParsedMarket, what: str, path: str | os.PathLike[str], options: Options) -> ParsedMarket:
    from fisher_market.files.tables.amounts import read_amounts

    with errors_in(path):
        amounts, how = read_amounts(path, what, _OWNER[what], _names(parsed.market, what), options)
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
    check_names(_OWNER[what], [name for name, _ in pairs])
    return {name: number_of(amount, f"{what} of {name!r}") for name, amount in pairs}


def _with_named(parsed: ParsedMarket, what: str, amounts: dict[str, float]) -> ParsedMarket:
    market, owner = parsed.market, _OWNER[what]
    names = _names(market, what)
    amounts = _respelled(amounts, names)
    missing = [name for name in names if name not in amounts]
    if what == "supply" and not parsed.lists_goods and not missing:
        market = _with_goods(market, list(amounts))  # with none missing, a further name is no misspelling
        names = market.goods
    known = set(names)
    for name in (name for name in amounts if name not in known):
        raise InputError(f"there is a {what} for {name!r}, but no such {owner}{suggestion(name, missing or names)}")
    if missing and not (parsed.has_budgets if what == "budget" else parsed.has_supplies):
        raise InputError(f"there is no {what} for the {owner}{'s' * (len(missing) > 1)} {listing(missing)}")
    own = market.budgets if what == "budget" else market.supplies
    merged = np.array([amounts.get(name, amount) for name, amount in zip(names, own.tolist(), strict=True)])
    return replace(parsed, market=_with_amounts(market, what, merged))


def _respelled(amounts: dict[str, float], names: Sequence[str]) -> dict[str, float]:
    """Programs differ in how they store é, or a space, so a name that looks like one of the market's is that one."""
    unmatched = {_as_seen(name): name for name in names if name not in amounts}
    if not unmatched:
        return amounts
    known = set(names)
    return {name if name in known else unmatched.pop(_as_seen(name), name): amount for name, amount in amounts.items()}


def _as_seen(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def _with_goods(market: Market, goods: list[str]) -> Market:
    """The market over a list of goods that includes all of its own."""
    moved = positions(market.goods, tuple(goods))
    segments = (market.segment_buyers, moved[market.segment_goods], market.values, market.caps)
    parameters = {parameter.name: getattr(market, parameter.name) for parameter in PARAMETERS}
    return Market.build(market.buyers, goods, *segments, budgets=market.budgets, **parameters)


def _names(market: Market, what: str) -> tuple[str, ...]:
    return market.buyers if what == "budget" else market.goods


def _with_amounts(market: Market, what: str, amounts: Any) -> Market:
    return market.with_terms(budgets=amounts) if what == "budget" else market.with_terms(supplies=amounts)
