"""A primal-dual interior-point method on the conditions of equilibrium themselves.

Beside the buyers' own conditions, each good has  price − reserve ⟂ unsold,  and  demand + unsold = 1.
"""

from collections.abc import Callable, Sequence

import numpy as np

from market_core.arrays import Flags, Floats
from market_core.solver.limits.price_system import factor
from market_core.solver.limits.terms import NOTHING, BuyerTerms, Move, Slope, Terms

_LARGEST_FALL = 0.9  # of a price that somebody's money buys at; its logarithm is far from linear beyond this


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

    def steepness(self, move: Move) -> float:
        falls = -move.amounts / self.prices * self._is_spent_on
        return max(super().steepness(move), float(falls.max()) / _LARGEST_FALL)


class Path:
    def __init__(self, goods: Goods, buyers: Sequence[BuyerTerms], centring: float | None) -> None:
        self.goods, self.buyers, self._centring = goods, buyers, centring
        self._all: list[Terms] = [goods, *buyers]
        self._linearise()

    def step(self) -> float:
        """Gives the share of the Newton step that was taken. Raises LinAlgError if there is none."""
        solve = factor(self._slopes)
        if self._centring is None:
            trials = self._moves(solve, [np.zeros(len(terms.amounts)) for terms in self._all], refinements=0)
            length = min(1.0, self._longest(trials))
            centring = min(1.0, max((self._gap(trials, length) / self.gap) ** 3, 1e-3))
            corrections = [length * trial.amounts * trial.slacks for trial in trials]
        else:
            centring, corrections = self._centring, [np.zeros(len(terms.amounts)) for terms in self._all]
        aims = [
            (centring * self.gap * terms.stakes - correction) / terms.amounts
            for terms, correction in zip(self._all, corrections, strict=True)
        ]
        moves = self._moves(solve, aims, refinements=0 if self.gap > 1e-6 else 1)
        length = min(1.0, (0.99 if self._centring is None else 0.9) * self._longest(moves))
        for terms, move in zip(self._all, moves, strict=True):
            terms.advance(move, length)
        self._linearise()
        return length

    def _linearise(self) -> None:
        self._slopes = [terms.linearise(self.goods.prices) for terms in self._all]
        self._excess: Floats = np.sum([terms.demand for terms in self._all], axis=0) - 1
        self.imbalance = float(np.abs(self._excess).max())
        self.gap = self._gap(None, 0.0)

    def _moves(self, solve: Callable[[Floats], Floats], aims: list[Floats], refinements: int) -> list[Move]:
        price_moves = np.zeros(len(self._excess))
        moves = [terms.move(own, price_moves) for terms, own in zip(self._all, aims, strict=True)]
        for _ in range(1 + refinements):
            price_moves = price_moves + solve(self._excess + sum(move.demand for move in moves))
            moves = [terms.move(own, price_moves) for terms, own in zip(self._all, aims, strict=True)]
        if not np.isfinite(price_moves).all():
            raise np.linalg.LinAlgError("the Newton system is singular")
        return moves

    def _longest(self, moves: list[Move]) -> float:
        return 1 / max(1e-3, *(terms.steepness(move) for terms, move in zip(self._all, moves, strict=True)))

    def _gap(self, moves: list[Move] | None, length: float) -> float:
        """The mean product of an amount and its slack, over its stake, after this share of the moves."""
        total = 0.0
        for index, terms in enumerate(self._all):
            amounts, slacks = terms.amounts, terms.slacks
            if moves is not None:
                amounts, slacks = amounts + length * moves[index].amounts, slacks + length * moves[index].slacks
            total += float((amounts * slacks / terms.stakes).sum())
        return total / sum(len(terms.amounts) for terms in self._all)
