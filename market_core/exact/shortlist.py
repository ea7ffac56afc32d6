"""What willing buyers disclose: the choices near or above their marginal rates, as a small market of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market_core.arrays import Flags, Floats, Indices
from market_core.buyers import PARAMETERS
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Kind, Places
from market_core.checks import SMALLEST_NUMBER
from market_core.market import Market

_MARGIN = 0.05  # in log rate, and it doubles each time that the list has to grow, up to the next
_WIDEST_MARGIN = 0.4
_TIE = 1e-11  # a choice that is better by less than this is only rounding


class Shortlist:
    """`parts` are the market's buyers, kind by kind. Each buyer's list depends on that buyer alone."""

    market: Market  # of the listed choices, and with the same buyers and goods
    tasks: Indices  # where its tasks are among those of the whole market

    def __init__(self, market: Market, parts: Sequence[Kind], holdings: Sequence[Holding], money: Floats) -> None:
        self._whole, self._parts, self._margin = market, parts, _MARGIN
        self._listed = [
            part.shortfalls(holding, money, np.ones(part.choices.bounds[-1], dtype=bool)) <= _MARGIN
            for part, holding in zip(parts, holdings, strict=True)
        ]
        self._describe()

    def widen(self, holdings: Sequence[Holding], money: Floats) -> bool:
        """Each buyer that finds a better choice than those listed adds it, and any near it. Gives whether one did."""
        self._margin, has_grown = min(2 * self._margin, _WIDEST_MARGIN), False
        for part, holding, listed in zip(self._parts, holdings, self._listed, strict=True):
            shortfalls = part.shortfalls(holding, money, listed)
            finds_better = part.choices.any((shortfalls < -_TIE) & ~listed)
            listed |= part.choices.spread(finds_better) & (shortfalls <= self._margin)
            has_grown |= bool(finds_better.any())
        if has_grown:
            self._describe()
        return has_grown

    def _describe(self) -> None:
        found = [part.places_in_market(listed) for part, listed in zip(self._parts, self._listed, strict=True)]
        nothing = Places(*np.empty((3, 0), dtype=np.intp))
        places = Places(*(np.sort(np.concatenate(column)) for column in zip(nothing, *found, strict=True)))
        self.market, self.tasks = _listed_market(self._whole, places), places.tasks


def _listed_market(market: Market, places: Places) -> Market:
    """Only ratios are given away: a buyer's largest listed value is 1, unless it is weighed against kept money."""
    segments, tasks = places.segments, market.tasks.only(places.tasks)
    buyers, values = np.searchsorted(market.bounds, segments, side="right") - 1, market.values[segments]
    keeps_money: Flags = np.zeros(len(market.buyers), dtype=bool)
    keeps_money[places.keepers] = True
    scales = np.zeros(len(market.buyers))
    np.maximum.at(scales, buyers, values)
    np.maximum.at(scales, tasks.buyers, tasks.values)
    scales[keeps_money] = 1.0
    settings = {parameter.name: getattr(market, parameter.name) for parameter in PARAMETERS}
    return Market.build(
        market.buyers,
        market.goods,
        buyers,
        market.segment_goods[segments],
        np.maximum(values / scales[buyers], SMALLEST_NUMBER),
        market.caps[segments],
        budgets=market.budgets,
        supplies=market.supplies,
        has_shares=market.has_shares,
        max_each=np.inf if market.max_each is None else market.max_each[segments],
        tasks=replace(tasks, values=np.maximum(tasks.values / scales[tasks.buyers], SMALLEST_NUMBER)),
        **settings | {"keeps_money": keeps_money},
    )
