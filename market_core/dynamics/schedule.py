"""Whose turn it is: everyone's, or one of the asynchronous schedules of the paper's Section 5."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from market_core.arrays import Flags


class Turns(StrEnum):
    SYNCHRONOUS = "synchronous"
    ROUND_ROBIN = "round-robin"  # one buyer a round, in the market's order
    POISSON = "poisson"  # the buyers whose clocks rang during the round


@dataclass(frozen=True)
class Schedule:
    turns: Turns = Turns.SYNCHRONOUS
    seed: int = 0
    rate: float = 0.5  # how often each Poisson clock rings a round, on average

    def movers(self, round_number: int, buyer_count: int) -> Flags | None:
        """The buyers whose new bids count in this round, or None for all. A restart does not change them."""
        if self.turns is Turns.SYNCHRONOUS or round_number == 0 or buyer_count == 0:
            return None
        if self.turns is Turns.ROUND_ROBIN:
            return np.asarray(np.arange(buyer_count) == (round_number - 1) % buyer_count)
        return np.random.default_rng([self.seed, round_number]).poisson(self.rate, buyer_count) > 0
