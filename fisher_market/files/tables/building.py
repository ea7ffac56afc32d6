"""Making a market of what any layout of table gave."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fisher_market.files.parsed_market import ParsedMarket
from market_core.arrays import Floats, Indices
from market_core.buyers import PARAMETERS
from market_core.errors import InputError
from market_core.market import Market

DEFAULTS = {"budget": 1.0, "supply": 1.0, "reserve": 0.0, "max_each": np.inf}
DEFAULTS |= {parameter.name: float(parameter.default) for parameter in PARAMETERS}
_KEYWORDS = {"budget": "budgets", "supply": "supplies", "reserve": "reserves", "cap": "caps"}  # of Market.build


def market_of_segments(
    buyers: Sequence[str],
    goods: Sequence[str],
    segments: tuple[Indices, Indices, Floats],
    terms: Mapping[str, Floats],
    limits: Mapping[str, Floats] | None = None,
    lists_goods: bool = True,
    doubts: Sequence[str] = (),
) -> ParsedMarket:
    """`terms` are by buyer or good, and `limits` by segment.

    A blank term is the default, but a blank among budgets or supplies is more likely a slip, or due to a wrong guess.
    """
    terms = {what: column for what, column in terms.items() if not np.isnan(column).all()}
    for what, kind, names in (("budget", "buyer", buyers), ("supply", "good", goods)):
        for index in np.flatnonzero(np.isnan(terms.get(what, [])))[:1]:
            cause = f"{kind} {names[index]!r} has no {what}, though others have"
            raise InputError(f"{cause}. {' '.join(doubts)}" if doubts else cause)
    given: dict[str, Any] = {what: np.where(np.isnan(column), DEFAULTS[what], column) for what, column in terms.items()}
    if "max_each" in given:
        given["max_each"] = given["max_each"][segments[0]]
    given.update(limits or {})
    market = Market.build(buyers, goods, *segments, **{_KEYWORDS.get(what, what): given[what] for what in given})
    lists_goods |= "supply" in terms
    return ParsedMarket(market, "budget" in terms, "supply" in terms, lists_goods, has_reserves="reserve" in terms)
