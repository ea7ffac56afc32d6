"""What an audit of fairness finds. `market_core/audit` works it out."""

from dataclasses import dataclass

import numpy as np

from market_core.arrays import Floats, Indices
from market_core.errors import plural


@dataclass(frozen=True, eq=False, repr=False)
class Fairness:
    """Arrays follow the order of the result's `buyers`, and NaN means unknown.

    Another buyer's bundle is scaled by the ratio of the two budgets, and only what a buyer could use of it counts.
    Envy is infinite where a buyer's own bundle is worth nothing to it, and a gain is NaN where its share is.
    """

    gains: Floats  # its utility over that of a budget-proportional share of everything, less 1
    envy: Floats  # the utility of the bundle that it would most prefer, over that of its own, less 1; 0 if it has none
    envied: Indices  # whose bundle that is, or -1
    # Of whole units only: the most envy that is left once it may take one unit of its choice out of each other bundle.
    envy_beyond_one_unit: Floats | None = None
    left_out: str = ""  # what was not examined, to keep the cost down

    def __repr__(self) -> str:
        parts = [plural(len(self.envy), "buyer"), f"{np.count_nonzero(self.envy > 0):,} envious"]
        if self.envy_beyond_one_unit is not None:
            parts.append(f"{np.count_nonzero(self.envy_beyond_one_unit > 0):,} beyond one unit")
        if self.left_out:
            parts.append("incomplete")
        return f"Fairness({', '.join(parts)})"
