"""Array types, and arithmetic on consecutive groups of an array (a buyer's segments, for example)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

TINY = 1e-300  # stands in for zero under a logarithm or a division
_LARGEST_EXPONENT = 500.0  # a free good has an unbounded rate; this keeps sums of rates finite

_Scalar = TypeVar("_Scalar", bound=np.generic)


def bounds_of(sizes: NDArray[Any]) -> Indices:
    """Where each group starts, followed by where the last one ends."""
    bounds = np.zeros(len(sizes) + 1, dtype=np.intp)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def owners_of(bounds: Indices) -> Indices:
    """The group of each element."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def members_of(bounds: Indices, groups: Indices) -> Indices:
    """The elements of the chosen groups, in the order chosen."""
    sizes = bounds[groups + 1] - bounds[groups]
    return np.repeat(bounds[groups] - bounds_of(sizes)[:-1], sizes) + np.arange(sizes.sum())


def count_in_groups(bounds: Indices, elements: Indices) -> Indices:
    """How many of these rising elements each group has."""
    return np.diff(np.searchsorted(elements, bounds))


def pair_keys(buyers: Indices, goods: Indices, good_count: int) -> Indices:
    """A number for each pair, which rises with the buyer and then with the good."""
    keys: Indices = np.multiply(buyers, good_count, dtype=np.intp)
    keys += goods
    return keys


def span_of(indices: Indices) -> Indices | slice:
    """A slice in place of consecutive indices, since NumPy handles one several times faster."""
    if len(indices) and indices[-1] - indices[0] == len(indices) - 1 and (indices[1:] > indices[:-1]).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


def positions(names: Sequence[str], among: tuple[str, ...]) -> Indices:
    """Where each name is, or -1."""
    if names == among:
        return np.arange(len(among))
    position = {name: index for index, name in enumerate(among)}
    return np.array([position.get(name, -1) for name in names], dtype=np.intp)


def positions_by_label(labels: Indices, count: int) -> list[Indices]:
    """The positions of each label from 0 up to `count`."""
    bounds = bounds_of(np.bincount(labels, minlength=count))
    order = np.argsort(labels, kind="stable")
    return [order[bounds[label] : bounds[label + 1]] for label in range(count)]


def among(these: Indices, those: Indices, count: int) -> Flags:
    """Which of these are among those. All are below `count`."""
    marked = np.zeros(count, dtype=bool)
    marked[those] = True
    return marked[these]


def narrow(positions: Indices) -> Indices:
    """In half the memory, for positions that are kept but seldom used. Widen them before multiplying."""
    return cast("Indices", positions.astype(np.int32))


def run_starts(*keys: NDArray[Any]) -> Flags:
    """Marks each element at which any key differs from the element before."""
    starts = np.zeros(len(keys[0]), dtype=bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def ranks_in_runs(starts: Flags) -> Indices:
    """How far each element is from the start of its run."""
    places = np.arange(len(starts))
    ranks: Indices = places - np.maximum.accumulate(places * starts)
    return ranks


def totals(groups: NDArray[Any], amounts: Floats, count: int) -> Floats:
    """The sum of the amounts in each of `count` groups, which need not be consecutive."""
    return np.bincount(groups, amounts, count).astype(np.float64, copy=False)


def safe_log(numbers: Floats) -> Floats:
    return np.log(np.maximum(numbers, TINY))


def safe_exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, _LARGEST_EXPONENT))


def short_decimals(numbers: Floats, digits: int, error: float) -> Floats:
    """A number within this relative error of a decimal with so few digits becomes that decimal."""
    unit = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.maximum(numbers, TINY))), 0, 22)
    short = np.rint(numbers * unit) / unit
    return np.where(np.abs(short - numbers) <= error * numbers, short, numbers)


class Groups:
    """Consecutive groups, none of them empty. No bit of a group's result depends on the other groups."""

    def __init__(self, sizes: Indices) -> None:
        self.sizes = sizes
        self.bounds = bounds_of(sizes)
        self.starts = self.bounds[:-1]
        self._many_and_short = len(sizes) > 100 and self.bounds[-1] < 6 * len(sizes)  # then `repeat` is slow

    @cached_property
    def owners(self) -> Indices:
        return owners_of(self.bounds)

    @classmethod
    def starting_at(cls, starts: Flags) -> Self:
        return cls(np.diff(np.flatnonzero(starts), append=len(starts)))

    def __len__(self) -> int:
        return len(self.sizes)

    def holding(self, elements: Indices) -> Indices:
        """The group of each of these elements."""
        return np.searchsorted(self.bounds, elements, side="right") - 1

    def sum(self, numbers: Floats) -> Floats:
        return np.add.reduceat(numbers, self.starts)

    def max(self, numbers: Floats) -> Floats:
        return np.maximum.reduceat(numbers, self.starts)

    def any(self, flags: Flags) -> Flags:
        return np.logical_or.reduceat(flags, self.starts)

    def spread(self, per_group: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """Each group's entry, repeated for each of its elements."""
        return per_group[self.owners] if self._many_and_short else per_group.repeat(self.sizes)

    def log_sum_exp(self, logs: Floats) -> Floats:
        top = self.max(logs)
        return top + np.log(self.sum(np.exp(logs - self.spread(top))))

    def tables(self, chosen: Flags) -> list[tuple[Indices, Indices, Flags]]:
        """The chosen groups as padded tables, for work along each group such as sorting.

        Each table is (groups, a row of elements for each, which cells are real). Groups of similar
        size share a table, so padding at most doubles the memory.
        """
        size_classes = np.frexp(np.maximum(self.sizes - 1, 7))[1]
        tables = []
        for size_class in sorted(set(size_classes[chosen].tolist())):
            groups = np.flatnonzero(chosen & (size_classes == size_class))
            columns = np.arange(self.sizes[groups].max())
            real = columns < self.sizes[groups, None]
            tables.append((groups, self.starts[groups, None] + columns * real, real))
        return tables
