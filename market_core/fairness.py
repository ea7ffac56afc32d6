"""What an audit of fairness finds. `market_core/audit` works it out."""

from dataclasses import dataclass

import numpy as np

from market_core.arrays import Floats, Indices
from market_core.errors import plural


@dataclass(frozen=True, eq=False, repr=False)
class Fairness:
    """How each buyer fares, beside its proportional share and beside the other buyers.

    Arrays follow the order of the result's `buyers`, and NaN means unknown.
    Another buyer's bundle is scaled by the ratio of the two budgets, and only what a buyer could use of it counts.
    Envy is infinite where a buyer's own bundle is worth nothing to it, and a gain is NaN where its share is.
    """

    gains: Floats  # how much better it does than with its budget's share of every good, where 0.1 is 10%
    envy: Floats  # how much more the bundle that it would most prefer is worth to it than its own, or 0
    envied: Indices  # the position of the buyer that has that bundle, or -1
    envy_beyond_one_unit: Floats | None = None  # for whole units: the envy left if each other bundle lost any one unit
    left_out: str = ""  # what was not examined, to keep the cost down

    def __repr__(self) -> str:
        parts = [plural(len(self.envy), "buyer"), f"{np.count_nonzero(self.envy > 0):,} envious"]
        if self.envy_beyond_one_unit is not None:
            parts.append(f"{np.count_nonzero(self.envy_beyond_one_unit > 0):,} beyond one unit")
        if self.left_out:
            parts.append("incomplete")
        return f"Fairness({', '.join(parts)})"
