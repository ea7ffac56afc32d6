"""What an audit of fairness finds. `market_core/audit` works it out."""

from dataclasses import dataclass

from market_core.arrays import Floats, Indices


@dataclass(frozen=True, eq=False, repr=False)
class Fairness:
    """Arrays follow the order of the result's `buyers`, and NaN means unknown.

    Another buyer's bundle is scaled by the ratio of the two budgets, and only what a buyer could use of it counts.
    """

    gains: Floats  # its utility over that of a budget-proportional share of everything, less 1
    envy: Floats  # the utility of the bundle that it would most prefer, over that of its own, less 1; 0 if it has none
    envied: Indices  # whose bundle that is, or -1
    # Of whole units only: the most envy that is left once any one unit is taken out of the other's bundle.
    envy_beyond_one_unit: Floats | None = None
    left_out: str = ""  # what was not examined, to keep the cost down
