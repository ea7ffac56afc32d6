"""Whether a clearing is getting anywhere, judged from the reports and from how the prices move.

Reports alone cannot tell slow from never: while bids drain slowly from one good to another, the error
can rise for thousands of rounds. But the prices then travel one way, and noise and cycles do not.
"""

import numpy as np

from market_core.arrays import Floats, safe_log
from market_core.dynamics.progress import Progress

_LEG_ROUNDS = 50
_STRAIGHT = 0.5  # of a leg's path, at least, is net travel. A random walk has about 0.14
_MOST_TURNS = 3  # a slow cycle looks straight too, but keeps turning back
_STILL = 1e-11  # relative movement that is only rounding


class StallDetector:
    def __init__(self) -> None:
        self.idle_rounds = 0  # since the last progress
        self.still_rounds = 0  # since a price last moved
        self.churn = 0.0  # the largest relative price movement in the last round
        self._progress = Progress()
        self._leg: list[Floats] = []  # its first log prices, and its latest
        self._leg_rounds, self._path = 0, 0.0
        self._heading: Floats | None = None
        self._turns = 0

    def record(self, phi: float, error: float, money: Floats) -> None:
        self._progress.record(phi, error)
        self.idle_rounds += 1
        if self._progress.idle_rounds == 0:
            self.idle_rounds, self._heading, self._turns = 0, None, 0
        here = safe_log(money)
        start, last = self._leg or (here, here)
        self.churn = _distance(here - last)
        self.still_rounds = self.still_rounds + 1 if self.churn <= _STILL else 0
        self._leg, self._leg_rounds, self._path = [start, here], self._leg_rounds + 1, self._path + self.churn
        if self._leg_rounds == _LEG_ROUNDS:
            if self._keeps_going(here - start):
                self.idle_rounds = 0
            self._leg, self._leg_rounds, self._path = [here, here], 0, 0.0

    def _keeps_going(self, travel: Floats) -> bool:
        if _distance(travel) < max(_STRAIGHT * self._path, _STILL):
            return False
        if self._heading is None or self._heading @ travel < 0:
            self._heading, self._turns = travel, self._turns + (self._heading is not None)
        return self._turns <= _MOST_TURNS


def _distance(change: Floats) -> float:
    return float(np.abs(change).max(initial=0.0))
