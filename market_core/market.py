"""A market as its users describe it: names, budgets, supplies and values per unit, stored sparsely."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from market_core.arrays import Flags, Floats, Indices, bounds_of, members_of, owners_of, run_starts
from market_core.errors import InputError, listing

# Products and ratios of numbers in this range cannot overflow a double.
SMALLEST_NUMBER = 1e-60
LARGEST_NUMBER = 1e60


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Buyers, goods and the buyers' segments. Make one with `Market.build`, which checks it.

    A segment is (good, value per unit, cap on the money spent). Buyer i owns the segments from
    `bounds[i]` up to `bounds[i + 1]`, ordered by good and then best first. Every value and cap is positive.
    """

    buyers: tuple[str, ...]
    goods: tuple[str, ...]
    budgets: Floats
    supplies: Floats
    rho: Floats
    keeps_money: Flags
    bounds: Indices
    segment_goods: Indices
    values: Floats
    caps: Floats

    @classmethod
    def build(
        cls,
        buyers: Sequence[str],
        goods: Sequence[str],
        segment_buyers: ArrayLike,
        segment_goods: ArrayLike,
        values: ArrayLike,
        caps: ArrayLike = np.inf,
        *,
        budgets: ArrayLike = 1.0,
        supplies: ArrayLike = 1.0,
        rho: ArrayLike = 1.0,
        keeps_money: ArrayLike = False,
    ) -> Self:
        """Check and order segments given in any order. Those with a value or cap of 0 are dropped."""
        buyers, goods = tuple(buyers), tuple(goods)
        check_names("buyer", buyers)
        check_names("good", goods)
        owners = _positions(segment_buyers, len(buyers), "segment_buyers")
        wanted = _positions(segment_goods, len(goods), "segment_goods")
        if len(wanted) != len(owners):
            raise InputError(f"there are {len(owners):,} segment_buyers, but {len(wanted):,} segment_goods")
        worth, limits = _one_each(values, len(owners), "values"), _one_each(caps, len(owners), "caps")

        def segment(index: int) -> str:
            return f"buyer {buyers[owners[index]]!r}, good {goods[wanted[index]]!r}"

        check_amounts(worth, "value", segment)
        check_amounts(limits, "cap", segment, may_be_infinite=True)
        order = _canonical_order(owners * len(goods) + wanted, worth, (worth > 0) & (limits > 0))
        market = cls(
            buyers=buyers,
            goods=goods,
            budgets=np.ones(len(buyers)),
            supplies=np.ones(len(goods)),
            rho=_one_each(rho, len(buyers), "values of rho").copy(),
            keeps_money=_one_each(keeps_money, len(buyers), "keeps_money flags") != 0,
            bounds=bounds_of(np.bincount(owners[order], minlength=len(buyers))),
            segment_goods=wanted[order],
            values=worth[order],
            caps=limits[order],
        )
        market._check_kinds()
        return market.with_terms(budgets, supplies)

    def with_terms(self, budgets: ArrayLike | None = None, supplies: ArrayLike | None = None) -> Self:
        """The same preferences with other budgets or supplies."""
        money = self.budgets if budgets is None else _one_each(budgets, len(self.buyers), "budgets").copy()
        units = self.supplies if supplies is None else _one_each(supplies, len(self.goods), "supplies").copy()
        check_amounts(money, "budget", lambda index: f"buyer {self.buyers[index]!r}")
        check_amounts(units, "supply", lambda index: f"good {self.goods[index]!r}")
        return replace(self, budgets=money, supplies=units)

    def only(self, buyers: Indices) -> Self:
        """What these buyers know: their own segments, and the goods that they value."""
        segments = members_of(self.bounds, buyers)
        valued = np.zeros(len(self.goods), dtype=bool)
        valued[self.segment_goods[segments]] = True
        return replace(
            self,
            buyers=tuple(self.buyers[index] for index in buyers.tolist()),
            goods=tuple(self.goods[index] for index in np.flatnonzero(valued).tolist()),
            budgets=self.budgets[buyers],
            supplies=self.supplies[valued],
            rho=self.rho[buyers],
            keeps_money=self.keeps_money[buyers],
            bounds=bounds_of(np.diff(self.bounds)[buyers]),
            segment_goods=(np.cumsum(valued) - 1)[self.segment_goods[segments]],
            values=self.values[segments],
            caps=self.caps[segments],
        )

    @property
    def segment_buyers(self) -> Indices:
        return owners_of(self.bounds)

    def tradable(self) -> Flags:
        """The segments on which money can be spent: the buyer has a budget and the good a supply."""
        return np.repeat(self.budgets > 0, np.diff(self.bounds)) & (self.supplies > 0)[self.segment_goods]

    def pairs(self) -> tuple[Indices, Indices]:
        """The buyer and the good of each distinct pair that has a segment."""
        owners = self.segment_buyers
        first = run_starts(owners, self.segment_goods)
        return owners[first], self.segment_goods[first]

    def warnings(self) -> list[str]:
        """What is allowed but probably not meant."""
        tradable = self.tradable()
        buys = np.diff(np.searchsorted(np.flatnonzero(tradable), self.bounds)) > 0
        sells = np.zeros(len(self.goods), dtype=bool)
        sells[self.segment_goods[tradable]] = True
        cases = (
            ("No supply, so price 0", self.goods, self.supplies == 0),
            ("Valued by no buyer with a budget, so unsold at price 0", self.goods, ~sells & (self.supplies > 0)),
            ("No budget, so gets nothing", self.buyers, self.budgets == 0),
            ("Values no good on offer, so gets nothing", self.buyers, ~buys & (self.budgets > 0)),
        )
        return [
            f"{what}: {listing([names[index] for index in np.flatnonzero(found)])}"
            for what, names, found in cases
            if found.any()
        ]

    def fingerprint(self) -> str:
        """A digest that changes with any name or number."""
        digest = hashlib.sha256(json.dumps([self.buyers, self.goods]).encode())
        for numbers in (self.budgets, self.supplies, self.rho, self.keeps_money, self.values, self.caps):
            digest.update(np.ascontiguousarray(numbers, dtype="<f8").data)
        for indices in (self.bounds, self.segment_goods):
            digest.update(np.ascontiguousarray(indices, dtype="<i8").data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"Market({len(self.buyers):,} buyers, {len(self.goods):,} goods, {len(self.values):,} values)"

    def _check_kinds(self) -> None:
        for index in np.flatnonzero(~((self.rho > 0) & (self.rho <= 1)))[:1]:
            raise InputError(
                f"buyer {self.buyers[index]!r}: rho is {self.rho[index]:g}, but must be above 0 and at most 1"
            )
        if (self.rho == 1).all():
            return
        owners = self.segment_buyers
        constrained = self.keeps_money.copy()
        constrained[owners[np.isfinite(self.caps) | ~run_starts(owners, self.segment_goods)]] = True
        for index in np.flatnonzero(constrained & (self.rho < 1))[:1]:
            raise InputError(
                f"buyer {self.buyers[index]!r}: rho below 1 cannot be combined with caps, "
                "several values for one good, or keeps_money"
            )


def check_names(kind: str, names: Sequence[str]) -> None:
    """Names are distinct, non-empty text that can be sent as UTF-8."""
    seen: set[str] = set()
    for position, name in enumerate(names, start=1):
        if not isinstance(name, str) or not name:
            raise InputError(f"{kind} number {position} needs a name, but has {name!r}")
        if name in seen:
            raise InputError(f"{kind} {name!r} appears twice")
        if not name.isascii() and name.encode(errors="replace").decode() != name:
            raise InputError(f"{kind} {name!r}: the name is not valid Unicode")
        seen.add(name)


def check_amounts(numbers: Floats, what: str, place: Callable[[int], str], may_be_infinite: bool = False) -> None:
    """Each number is 0, or positive and of a size that can be computed with."""
    fine = (numbers == 0) | ((numbers >= SMALLEST_NUMBER) & (numbers <= LARGEST_NUMBER))
    if may_be_infinite:
        fine |= numbers == np.inf
    if fine.all():
        return
    index = int(np.argmin(fine))
    number = numbers[index]
    if np.isnan(number):
        cause = "must be a number"
    elif number < 0:
        cause = "cannot be negative"
    elif np.isinf(number):
        cause = "must be finite"
    else:
        cause = f"must be 0 or between {SMALLEST_NUMBER:g} and {LARGEST_NUMBER:g}"
    raise InputError(f"{place(index)}: the {what} is {number:g}, but {cause}")


def _one_each(numbers: ArrayLike, count: int, what: str) -> Floats:
    try:
        array = np.asarray(numbers, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the {what} must be numbers: {error}") from None
    if array.ndim > 0 and array.shape != (count,):
        raise InputError(f"expected {count:,} {what}, but got an array of shape {array.shape}")
    return np.broadcast_to(array, count)


def _positions(numbers: ArrayLike, count: int, what: str) -> Indices:
    positions = np.asarray(numbers, dtype=np.intp)
    if positions.ndim != 1 or (len(positions) and not 0 <= positions.min() <= positions.max() < count):
        raise InputError(f"{what} must be positions from 0 to {count - 1}, one for each segment")
    return positions


def _canonical_order(pair_keys: Indices, values: Floats, kept: Flags) -> Indices:
    order = np.flatnonzero(kept)
    order = order[np.argsort(pair_keys[order], kind="stable")]
    same_pair = ~run_starts(pair_keys[order])[1:]
    if same_pair.any() and (np.diff(values[order])[same_pair] > 0).any():
        order = order[np.lexsort((-values[order], pair_keys[order]))]
    return order
