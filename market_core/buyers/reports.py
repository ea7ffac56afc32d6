"""How far its bids are from equilibrium, as a buyer can tell from its own values and its own goods' prices.

docs/mathematics.md defines regret, misspend, φ and the gap.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from market_core.arrays import Floats


class Reports(NamedTuple):
    """One entry a buyer, in its own money. NaN means unknown."""

    regret: Floats
    misspend: Floats
    gap: Floats
    phi: Floats
    phi_weight: Floats  # the buyer's φ term falls by this much times log(c) when all money is divided by c
    utility: Floats

    @classmethod
    def filled(cls, count: int, number: float) -> Self:
        return cls(*np.full((len(cls._fields), count), number))

    @classmethod
    def unknown(cls, count: int) -> Self:
        """Read-only, and takes no memory."""
        return cls(*np.broadcast_to(np.nan, (len(cls._fields), count)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if parts else cls.filled(0, 0.0)

    @property
    def error(self) -> Floats:
        """What the tolerance bounds."""
        return np.maximum(self.regret, self.misspend)
