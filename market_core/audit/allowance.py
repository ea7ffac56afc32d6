"""The bound on an audit's work, which is in proportion to the market's size."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import pairwise

import numpy as np

from market_core.arrays import Indices, bounds_of, run_starts

_LEAST_STEPS = 40_000_000
_STEPS_A_NEED = 20
_CHUNK_STEPS = 500_000


class Cost(IntEnum):
    """In steps, which are counted so that the same result always gets the same audit."""

    BOUND = 2  # for each good that a buyer wants and another holds
    APPRAISAL = 3  # for each need of a buyer that appraises a basket
    LINEAR_PROGRAM = 500  # for each task in one
    INTEGER_PROGRAM = 200_000


class Allowance:
    """For one search. A market's size is its number of needs, of which a valued good has one."""

    def __init__(self, need_count: int) -> None:
        self._steps = self._all_steps = _LEAST_STEPS + _STEPS_A_NEED * need_count
        # Each chunk costs a pass over the market, so their number must not grow with it.
        self._chunk_steps = max(_CHUNK_STEPS, need_count // 2)

    def renew(self) -> None:
        self._steps = self._all_steps

    def spend(self, steps: int) -> bool:
        """Whether this many were left."""
        if steps > self._steps:
            return False
        self._steps -= steps
        return True

    def chunks(self, steps: Indices) -> Iterator[slice]:
        """Runs of the jobs that take these steps, each small enough for memory. Those it cannot pay for are skipped."""
        bounds = bounds_of(steps)
        firsts = np.flatnonzero(run_starts(bounds[:-1] // self._chunk_steps)).tolist()
        for first, end in pairwise([*firsts, len(steps)]):
            if self.spend(int(bounds[end] - bounds[first])):
                yield slice(first, end)
