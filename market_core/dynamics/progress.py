"""Whether the rounds are still getting anywhere, and the fall-back to plain PR when they are not."""

import math

from market_core.measures.figures import Figures

_FIRST_PATIENCE_ROUNDS = 400


class Progress:
    """Counts the rounds since φ or the largest error last reached a new low.

    Plain PR lowers φ in every round, so honest slowness counts as progress.
    """

    def __init__(self) -> None:
        self.idle_rounds = 0
        self._lowest_phi = self._lowest_error = math.inf

    def record(self, phi: float, error: float) -> None:
        self.idle_rounds += 1
        if phi < self._lowest_phi - 1e-14 * max(1.0, abs(phi)):
            self._lowest_phi, self.idle_rounds = phi, 0
        if error < self._lowest_error * (1 - 1e-6):
            self._lowest_error, self.idle_rounds = error, 0


class Fallback:
    """Momentum is a heuristic. When it stalls, a spell of plain PR, which is proven, follows.

    Each spell is twice as long as the last, and so is the patience before the next.
    """

    def __init__(self) -> None:
        self._progress = Progress()
        self._patience_rounds = _FIRST_PATIENCE_ROUNDS
        self._plain_rounds_left = 0

    @property
    def momentum(self) -> bool:
        return self._plain_rounds_left == 0

    def record(self, figures: Figures) -> None:
        if self._plain_rounds_left:
            self._plain_rounds_left -= 1
            return
        self._progress.record(figures.phi, figures.error)
        if self._progress.idle_rounds >= self._patience_rounds:
            self._plain_rounds_left = self._patience_rounds // 4
            self._patience_rounds *= 2
            self._progress = Progress()
