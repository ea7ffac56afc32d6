"""Buyers with limits or tasks."""

import numpy as np

from market_core.arrays import Flags
from market_core.buyers.kind import Kind, Parameter
from market_core.checks import check_amounts
from market_core.market_arrays import MarketArrays


class Limited(Kind):
    parameters = (Parameter("max_units", np.inf, "max units", is_explicit=True),)

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        members = np.isfinite(market.max_units) | market.tasks.owned(len(market.buyers))
        if market.max_each is not None:
            members[market.segment_buyers[np.isfinite(market.max_each)]] = True
        return members

    @classmethod
    def check(cls, market: MarketArrays) -> None:
        check_amounts(market.max_units, "max_units", lambda at: f"buyer {market.buyers[at]!r}", may_be_infinite=True)
        if (members := cls.members(market)).any():
            excluded = {
                "rho": market.rho != 1,
                "shares": market.has_shares,
                "keeps_money": market.keeps_money,
                "caps, or several values for one good": market.has_steps(),
            }
            for what, offenders in excluded.items():
                cls.refuse(market, members & offenders, f"max_units, max_each, needs and tasks exclude {what}")
