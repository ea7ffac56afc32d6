"""A market as its users describe it: names, budgets, supplies and values per unit, stored sparsely."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from market_core.arrays import Flags, Floats, Indices, bounds_of, count_in_groups, members_of, pair_keys, run_starts
from market_core.buyers import KINDS, PARAMETERS
from market_core.errors import InputError, listing
from market_core.market_arrays import MarketArrays

# Products and ratios of numbers in this range cannot overflow a double.
SMALLEST_NUMBER = 1e-60
LARGEST_NUMBER = 1e60


@dataclass(frozen=True, eq=False, repr=False)
class Market(MarketArrays):
    """Buyers, goods and the buyers' segments. Make one with `Market.build`, which checks it."""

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
        order = _canonical_order(pair_keys(owners, wanted, len(goods)), worth, (worth > 0) & (limits > 0))
        market = cls(
            buyers=buyers,
            goods=goods,
            budgets=np.ones(len(buyers)),
            supplies=np.ones(len(goods)),
            bounds=bounds_of(np.bincount(owners[order], minlength=len(buyers))),
            segment_goods=wanted[order],
            values=worth[order],
            caps=limits[order],
            **_settings(len(buyers), rho=rho, keeps_money=keeps_money),
        )
        for kind in KINDS:
            kind.check(market)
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
            bounds=bounds_of(np.diff(self.bounds)[buyers]),
            segment_goods=(np.cumsum(valued) - 1)[self.segment_goods[segments]],
            values=self.values[segments],
            caps=self.caps[segments],
            **{parameter.name: getattr(self, parameter.name)[buyers] for parameter in PARAMETERS},
        )

    def warnings(self) -> list[str]:
        """What is allowed but probably not meant."""
        tradable = self.tradable()
        buys = count_in_groups(self.bounds, np.flatnonzero(tradable)) > 0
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
        # Stored states know a market by its digest, so any other parameter counts only where it is set.
        for name, default, _ in PARAMETERS:
            if name not in ("rho", "keeps_money") and (getattr(self, name) != default).any():
                digest.update(name.encode() + getattr(self, name).astype("<f8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"Market({len(self.buyers):,} buyers, {len(self.goods):,} goods, {len(self.values):,} values)"


def same_terms(market: Market, other: Market) -> bool:
    """Whether both have the same buyers and goods, in the same order, with the same budgets and supplies."""
    terms = ((market.budgets, other.budgets), (market.supplies, other.supplies))
    return (market.buyers, market.goods) == (other.buyers, other.goods) and all(starmap(np.array_equal, terms))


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


def _settings(buyer_count: int, **given: ArrayLike) -> dict[str, Any]:
    """Each parameter as an array with an entry for each buyer."""
    return {
        parameter.name: _one_each(given[parameter.name], buyer_count, f"values of {parameter.name}").astype(
            type(parameter.default)
        )
        for parameter in PARAMETERS
    }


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


def _canonical_order(keys: Indices, values: Floats, kept: Flags) -> Indices:
    order = np.flatnonzero(kept)
    order = order[np.argsort(keys[order], kind="stable")]
    same_pair = ~run_starts(keys[order])[1:]
    if same_pair.any() and (np.diff(values[order])[same_pair] > 0).any():
        order = order[np.lexsort((-values[order], keys[order]))]
    return order
