"""A primal-dual interior-point method on the conditions of equilibrium themselves.

Beside the buyers' own conditions, each good has  price − reserve ⟂ unsold,  and  demand + unsold = 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from market_core.arrays import Flags, Floats
from market_core.solver.limits.price_system import PriceSystem
from market_core.solver.limits.terms import NOTHING, BuyerTerms, Move, Slope, Terms

_LARGEST_FALL = 0.9  # of a price that somebody's money buys at; its logarithm is far from linear beyond this
_REFINED_GAP = 1e-6  # below this, a solution of the Newton system needs refining
_BOLD_GAP, _BOLD_REACH = 1e-3, 0.8


class Goods(Terms):
    """`amounts` are the premiums over the reserves, and `slacks` the shares unsold, which count as demand."""

    def __init__(self, reserves: Floats, prices: Floats, least_stakes: Floats, is_spent_on: Flags) -> None:
        self.reserves, self._least_stakes, self._is_spent_on = reserves, least_stakes, is_spent_on
        self.amounts = prices - reserves
        self.slacks = np.maximum(self.amounts, least_stakes) / self.amounts / 2

    @property
    def prices(self) -> Floats:
        return self.reserves + self.amounts

    def linearise(self, prices: Floats) -> Slope:
        self.stakes, self.demand = np.maximum(self.amounts, self._least_stakes) / 2, self.slacks
        return Slope(self.slacks / self.amounts, [])

    def move(self, aims: Floats, price_moves: Floats) -> Move:
        unsold = aims - self.slacks - self.slacks / self.amounts * price_moves
        return Move(price_moves, unsold, NOTHING, unsold)

    def falls(self, move: Move) -> Floats:
        return np.maximum(self.price_falls(move), -move.slacks / self.slacks)

    def price_falls(self, move: Move) -> Floats:
        room = np.where(self._is_spent_on, np.minimum(self.amounts, _LARGEST_FALL * self.prices), self.amounts)
        return -move.amounts / room


class Path(ABC):
    patience_steps: ClassVar[int]  # within which it must get nearer its end
    is_symmetric: ClassVar[bool]
    first_tried_gap: ClassVar[float] = 1e-12  # from here on, its points may be the answer

    def __init__(self, goods: Goods, buyers: Sequence[BuyerTerms], centring: float | None) -> None:
        self.goods, self.buyers, self._centring = goods, buyers, centring
        self._all: list[Terms] = [goods, *buyers]
        self._may_iterate = True
        self._linearise()

    def step(self) -> None:
        """Raises LinAlgError if there is no Newton step."""
        system = PriceSystem(self._slopes, self.is_symmetric, self._may_iterate and self.gap > _REFINED_GAP)
        moves, length = self._choose(system)
        self._may_iterate = system.iterates
        for terms, move in zip(self._all, moves, strict=True):
            terms.advance(move, length)
        gap = self._gap(None, 0.0)
        for buyers in self.buyers:
            buyers.screen(self.goods.prices, gap)
        self._linearise()

    @abstractmethod
    def _choose(self, system: PriceSystem) -> tuple[list[Move], float]:
        """The moves, and the share of them to take."""

    def _aims(self, centring: float) -> list[Floats]:
        return [centring * self.gap * terms.stakes / terms.amounts for terms in self._all]

    def _linearise(self) -> None:
        self._slopes = [terms.linearise(self.goods.prices) for terms in self._all]
        self._excess: Floats = np.sum([terms.demand for terms in self._all], axis=0) - 1
        self.imbalance = float(np.abs(self._excess).max())
        self.gap = self._gap(None, 0.0)

    def _moves(self, system: PriceSystem, aims: list[Floats], refines: bool = True) -> list[Move]:
        price_moves = np.zeros(len(self._excess))
        moves = [terms.move(own, price_moves) for terms, own in zip(self._all, aims, strict=True)]
        for _ in range(2 if refines and self.gap < _REFINED_GAP else 1):
            price_moves = price_moves + system.solve(self._excess + sum(move.demand for move in moves))
            moves = [terms.move(own, price_moves) for terms, own in zip(self._all, aims, strict=True)]
        if not np.isfinite(price_moves).all():
            raise np.linalg.LinAlgError("the Newton system is singular")
        return moves

    def _longest(self, moves: list[Move]) -> float:
        return 1 / max(
            1e-3, *(float(terms.falls(move).max(initial=0.0)) for terms, move in zip(self._all, moves, strict=True))
        )

    def _gap(self, moves: list[Move] | None, length: float) -> float:
        """The mean product of an amount and its slack, over its stake, after this share of the moves."""
        total = 0.0
        for index, terms in enumerate(self._all):
            amounts, slacks = terms.amounts, terms.slacks
            if moves is not None:
                amounts, slacks = amounts + length * moves[index].amounts, slacks + length * moves[index].slacks
            total += float((amounts * slacks / terms.stakes).sum())
        return total / sum(len(terms.amounts) for terms in self._all)


class ConvexPath(Path):
    """The gap can always fall, so the steps are long."""

    patience_steps, is_symmetric = 20, True

    def _choose(self, system: PriceSystem) -> tuple[list[Move], float]:
        if self._centring is not None:
            moves = self._moves(system, self._aims(self._centring))
            return moves, min(1.0, 0.9 * self._longest(moves))
        trials = self._moves(system, self._aims(0.0), refines=False)
        aims = self._aims(min(1.0, max((self._gap(*self._within(trials, 1.0)) / self.gap) ** 3, 1e-3)))
        corrections = (
            trial.amounts * trial.slacks / terms.amounts for terms, trial in zip(self._all, trials, strict=True)
        )
        moves = self._moves(system, list(map(np.subtract, aims, corrections)))
        return self._within(moves, self._reach)

    @property
    def _reach(self) -> float:
        """How much of the way to the nearest boundary a step may go."""
        return 0.95 if self.gap > 1e-4 else 0.99

    def _within(self, moves: list[Move], reach: float) -> tuple[list[Move], float]:
        return moves, min(1.0, reach * self._longest(moves))


class BoldPath(ConvexPath):
    """For large markets, where some buyer is always near a boundary and would hold back every step.

    At first each buyer goes as far along the step as it can. That leaves the goods out of balance for a while, which
    can end the path, so it takes the common steps as soon as it is near enough for them to be long.
    """

    patience_steps, first_tried_gap = 10, 1e-14  # checking a point costs more than a step

    @property
    def _reach(self) -> float:
        return _BOLD_REACH if self.gap > _BOLD_GAP else super()._reach

    def _within(self, moves: list[Move], reach: float) -> tuple[list[Move], float]:
        if self.gap <= _BOLD_GAP:
            return super()._within(moves, reach)
        goods, (move, *others) = self.goods, moves
        length = reach / max(reach, float(goods.price_falls(move).max()))
        unsold = np.maximum(length * move.slacks, -reach * goods.slacks)
        own = (terms.shortened(other, length, reach) for terms, other in zip(self.buyers, others, strict=True))
        return [Move(length * move.amounts, unsold, NOTHING, NOTHING), *own], 1.0


class TurningPath(Path):
    """Under the equilibrium rule the path can turn back, and the gap must then rise for a while.

    So each step goes the shortest way back to the path, and then some way along it. The determinant changes its sign
    at each turn, which says whether the gap should be falling or rising.
    """

    patience_steps, is_symmetric = 800, False

    def _choose(self, system: PriceSystem) -> tuple[list[Move], float]:
        staying, closing = (self._moves(system, self._aims(centring)) for centring in (1.0, 0.0))
        correction = self._relative(staying)
        tangent = self._relative(closing) - correction
        cut = float(np.clip(-(correction @ tangent) / (tangent @ tangent), -1.0, 0.5))  # of the gap
        reach = 1 - (self._centring or 0.0)  # the largest relative change in any variable
        if (room := reach - np.abs(correction + cut * tangent).max()) > 0:
            cut = float(np.clip(cut + system.sign * max(room, reach / 2) / np.abs(tangent).max(), -2.0, reach))
        moves = [
            Move(*(own + cut * (other - own) for own, other in zip(*both, strict=True)))
            for both in zip(staying, closing, strict=True)
        ]
        return moves, min(1.0, 0.8 * self._longest(moves))

    def _relative(self, moves: list[Move]) -> Floats:
        both = zip(self._all, moves, strict=True)
        return np.concatenate(
            [part for terms, move in both for part in (move.amounts / terms.amounts, move.slacks / terms.slacks)]
        )
