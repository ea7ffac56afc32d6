"""Numbers for pairs of a buyer and a good, which add up by name while buyers and goods come and go."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, Indices, owners_of, pair_keys, positions
from market_core.result_columns import ResultColumns


@dataclass(frozen=True, eq=False)
class PairTable:
    buyers: tuple[str, ...]
    goods: tuple[str, ...]
    pair_buyers: Indices
    pair_goods: Indices
    amounts: Floats  # a row for each pair

    @classmethod
    def empty(cls, width: int) -> Self:
        no_pairs = np.empty(0, dtype=np.intp)
        return cls((), (), no_pairs, no_pairs, np.empty((0, width)))

    @classmethod
    def of(cls, result: ResultColumns, *columns: Floats) -> Self:
        """Each column has an entry for each of the result's `units`."""
        return cls(result.buyers, result.goods, owners_of(result.bounds), result.unit_goods, np.column_stack(columns))

    def __add__(self, other: "PairTable") -> "PairTable":
        buyers, goods = (
            tuple(dict.fromkeys(names)) for names in (self.buyers + other.buyers, self.goods + other.goods)
        )
        keys, rows = np.unique(np.append(self._keys(buyers, goods), other._keys(buyers, goods)), return_inverse=True)
        amounts = np.zeros((len(keys), self.amounts.shape[1]))
        amounts[rows[: len(self.amounts)]] = self.amounts
        amounts[rows[len(self.amounts) :]] += other.amounts
        return PairTable(buyers, goods, keys // max(len(goods), 1), keys % max(len(goods), 1), amounts)

    def __mul__(self, factor: float) -> "PairTable":
        return replace(self, amounts=self.amounts * factor)

    def amounts_at(self, other: "PairTable") -> Floats:
        """This table's rows for the other's pairs. A pair that it lacks has zeros."""
        both = replace(other, amounts=np.zeros((len(other.amounts), self.amounts.shape[1]))) + self
        keys = pair_keys(both.pair_buyers, both.pair_goods, len(both.goods))
        return both.amounts[np.searchsorted(keys, other._keys(both.buyers, both.goods))]

    def only(self, buyers: Container[str], goods: Container[str]) -> "PairTable":
        """Without the other names, and without the rows that are all zero."""
        keeps_buyer, keeps_good = _among(self.buyers, buyers), _among(self.goods, goods)
        rows = keeps_buyer[self.pair_buyers] & keeps_good[self.pair_goods] & self.amounts.any(axis=1)
        (used_buyers, pair_buyers), (used_goods, pair_goods) = (
            np.unique(column[rows], return_inverse=True) for column in (self.pair_buyers, self.pair_goods)
        )
        names = tuple(self.buyers[at] for at in used_buyers), tuple(self.goods[at] for at in used_goods)
        return PairTable(*names, pair_buyers, pair_goods, self.amounts[rows])

    def _keys(self, buyers: tuple[str, ...], goods: tuple[str, ...]) -> Indices:
        own_buyers, own_goods = positions(self.buyers, buyers), positions(self.goods, goods)
        return pair_keys(own_buyers[self.pair_buyers], own_goods[self.pair_goods], len(goods))


def _among(names: tuple[str, ...], wanted: Container[str]) -> Flags:
    return np.array([name in wanted for name in names], dtype=bool)
