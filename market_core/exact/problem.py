"""What the solver is given in the exact finish, and how good its answer must be."""

from typing import NamedTuple

from market_core.arrays import Floats, Indices
from market_core.market import Market

SOLVER_TOLERANCE = 1e-9
# A proposal is sound up to this error. The solver's own may grow a little as bids are summed into prices.
SOUND = 1e-8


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
