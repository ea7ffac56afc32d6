"""The arguments of fairpyx's `Instance`, as a mapping or in JSON: a course allocation, with one seat of each course."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.parts import check_keys, shown
from fisher_market.files.side_amounts import with_terms
from market_core.errors import InputError

_TERMS = {"item_capacities": "supplies", "agent_capacities": "max_units", "agent_entitlements": "budgets"}
_UNSUPPORTED = ("agent_conflicts", "item_conflicts", "item_weights", "agent_target_weights")
_LISTS = ("agents", "items")  # which only repeat the names


def is_fairpyx(document: Mapping[Any, Any]) -> bool:
    """A buyer may be called "valuations", but then its entries are numbers or lists of segments."""
    valuations = document.get("valuations")
    rows = valuations.values() if isinstance(valuations, Mapping) else valuations if np.iterable(valuations) else ()
    return any(
        isinstance(own, Mapping)
        or (isinstance(own, list | np.ndarray) and not any(isinstance(at, Mapping) for at in own))
        for own in rows
    )


def read_fairpyx(
    document: Mapping[Any, Any], options: Options, read: Callable[[Any, Options], ParsedMarket]
) -> ParsedMarket:
    """`read` reads the valuations."""
    check_keys(document, ("valuations", *_TERMS, *_UNSUPPORTED, *_LISTS))
    for key in _UNSUPPORTED:
        if (given := document.get(key)) and (not isinstance(given, Mapping) or any(given.values())):
            raise InputError(f"fairpyx's {key!r} cannot be expressed in a Fisher market; remove it to go on without it")
    parsed = read(document["valuations"], options)
    for key, keyword in _TERMS.items():
        if isinstance(given := document.get(key), str | bool):
            raise InputError(f"{key!r} is {shown(given)}, but must be a number, a list or a mapping")
        try:
            parsed = with_terms(parsed, {keyword: given}, options)
        except InputError as error:
            raise InputError(f"{key!r}: {error}") from None
    return replace(
        with_terms(parsed, {"max_each": 1}, options),
        note=f"fairpyx's valuations, in {parsed.note} As in fairpyx, a buyer takes at most 1 unit of each good.",
        has_supplies=parsed.has_supplies or document.get("item_capacities") is not None,
        has_budgets=parsed.has_budgets or document.get("agent_entitlements") is not None,
    )
