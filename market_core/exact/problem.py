"""What the solver is given in the exact finish."""

from typing import NamedTuple

from market_core.arrays import Floats, Indices
from market_core.market import Market


class Listing(NamedTuple):
    """The shortlist of one process."""

    shortlist: Market  # with its buyers' budgets
    goods: Indices  # where each of its goods is in the whole market, or -1. Nothing is listed on those at -1


class Problem(NamedTuple):
    listings: list[Listing]
    # One entry for each good of the whole market.
    supplies: Floats
    reserves: Floats
    held_money: Floats  # the bids of the buyers that sent no shortlist
    least_budget: float
