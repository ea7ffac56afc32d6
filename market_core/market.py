"""A market as its users describe it: names, budgets, supplies and values per unit, stored sparsely."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from market_core.arrays import Flags, Floats, Indices, bounds_of, count_in_groups, members_of, pair_keys, run_starts
from market_core.buyers import KINDS, PARAMETERS
from market_core.checks import check_amounts, check_names
from market_core.errors import InputError, listing
from market_core.market_arrays import MarketArrays
from market_core.tasks import Tasks


@dataclass(frozen=True, eq=False, repr=False)
class Market(MarketArrays):
    """Buyers, goods and what each good is worth to each buyer. `as_market` and `load_market` make one."""

    doubts: tuple[str, ...] = ()  # warnings about how its table was read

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
        reserves: ArrayLike = 0.0,
        max_units: ArrayLike = np.inf,
        has_shares: ArrayLike = False,
        max_each: ArrayLike = np.inf,
        tasks: Tasks | None = None,
    ) -> Self:
        """Make a market from arrays, and check it.

        Entry k says that buyer number `segment_buyers[k]` has the value `values[k]` for good number `segment_goods[k]`.
        These segments may come in any order. Those with a value or cap of 0 are dropped.
        `max_each` has an entry for each segment. For tasks, describe the market as its file does, to `as_market`.
        """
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
        most = _one_each(max_each, len(owners), "values of max_each")
        if np.ndim(max_each) or max_each != np.inf:
            check_amounts(most, "max_each", segment, may_be_infinite=True)
        tasks = Tasks.none() if tasks is None else _checked_tasks(tasks, buyers, goods, owners)
        if tasks:
            needed = np.unique(pair_keys(tasks.buyers[tasks.need_tasks], tasks.need_goods, len(goods)))
            owners, wanted = np.append(owners, needed // len(goods)), np.append(wanted, needed % len(goods))
            worth = np.append(worth, np.ones(len(needed)))
            limits, most = (np.append(column, np.full(len(needed), np.inf)) for column in (limits, most))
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
            max_each=_if_any(most, order),
            tasks=tasks,
            has_shares=_one_each(has_shares, len(buyers), "has_shares flags") != 0,
            **_settings(len(buyers), rho=rho, keeps_money=keeps_money, max_units=max_units),
        )
        for kind in KINDS:
            kind.check(market)
        return market.with_terms(budgets, supplies, reserves)

    def with_terms(
        self, budgets: ArrayLike | None = None, supplies: ArrayLike | None = None, reserves: ArrayLike | None = None
    ) -> Self:
        """The same preferences with other budgets, supplies or reserve prices."""
        money = self.budgets if budgets is None else _one_each(budgets, len(self.buyers), "budgets").copy()
        units = self.supplies if supplies is None else _one_each(supplies, len(self.goods), "supplies").copy()
        check_amounts(money, "budget", lambda index: f"buyer {self.buyers[index]!r}")
        check_amounts(units, "supply", lambda index: f"good {self.goods[index]!r}")
        lowest = self.reserves if reserves is None else _one_each(reserves, len(self.goods), "reserves").copy()
        check_amounts(lowest, "reserve", lambda index: f"good {self.goods[index]!r}")
        return replace(self, budgets=money, supplies=units, reserves=lowest)

    def only(self, buyers: Indices) -> Self:
        """The market of only the buyers at these positions, and the goods that they value."""
        segments = members_of(self.bounds, buyers)
        valued = np.zeros(len(self.goods), dtype=bool)
        valued[self.segment_goods[segments]] = True
        new_buyers, new_goods = np.full(len(self.buyers), -1), np.cumsum(valued) - 1
        new_buyers[buyers] = np.arange(len(buyers))
        return replace(
            self,
            buyers=tuple(self.buyers[index] for index in buyers.tolist()),
            goods=tuple(self.goods[index] for index in np.flatnonzero(valued).tolist()),
            budgets=self.budgets[buyers],
            supplies=self.supplies[valued],
            bounds=bounds_of(np.diff(self.bounds)[buyers]),
            segment_goods=new_goods[self.segment_goods[segments]],
            values=self.values[segments],
            caps=self.caps[segments],
            reserves=self.reserves[valued],
            has_shares=self.has_shares[buyers],
            max_each=None if self.max_each is None else _if_any(self.max_each, segments),
            tasks=self.tasks.renumbered(new_buyers, new_goods),
            doubts=(),
            **{parameter.name: getattr(self, parameter.name)[buyers] for parameter in PARAMETERS},
        )

    def warnings(self) -> list[str]:
        """Sentences on what is allowed but probably not meant, such as a good that nobody values."""
        tradable = self.tradable()
        buys = count_in_groups(self.bounds, np.flatnonzero(tradable)) > 0
        sells = np.zeros(len(self.goods), dtype=bool)
        sells[self.segment_goods[tradable]] = True
        unwanted = ~sells & (self.supplies > 0)
        unsold = "No buyer with a budget wants these goods, so they stay unsold"
        cases = (
            ("These goods have no supply, so their price is 0", self.goods, self.supplies == 0),
            (f"{unsold} at price 0", self.goods, unwanted & (self.reserves == 0)),
            (f"{unsold} at their reserves", self.goods, unwanted & (self.reserves > 0)),
            ("These buyers have no budget, so they get nothing", self.buyers, self.budgets == 0),
            (
                "These buyers want no good that is on offer, so they get nothing",
                self.buyers,
                ~buys & (self.budgets > 0),
            ),
        )
        return list(self.doubts) + [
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
        # Stored states know a market by its digest, so each of the other settings counts only where it is set.
        settings = [(parameter.name, parameter.default) for parameter in PARAMETERS]
        for name, default in (*settings, ("reserves", 0.0), ("has_shares", False), ("max_each", None)):
            if name not in ("rho", "keeps_money") and np.any(getattr(self, name) != default):
                digest.update(name.encode() + getattr(self, name).astype("<f8").tobytes())
        if self.tasks:
            digest.update(json.dumps([np.asarray(column).tolist() for column in vars(self.tasks).values()]).encode())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"Market({len(self.buyers):,} buyers, {len(self.goods):,} goods, {len(self.values):,} values)"


def same_terms(market: Market, other: Market) -> bool:
    """Whether both have the same buyers and goods, in the same order, with the same budgets, supplies and reserves."""
    terms = ((market.budgets, other.budgets), (market.supplies, other.supplies), (market.reserves, other.reserves))
    return (market.buyers, market.goods) == (other.buyers, other.goods) and all(starmap(np.array_equal, terms))


def arguments_of(market: Market) -> dict[str, Any]:
    """The arguments with which `Market.build` makes this market, for making one that is much like it."""
    given = ~market.tasks.owned(len(market.buyers))[market.segment_buyers]
    segments = (
        "segment_buyers",
        "segment_goods",
        "values",
        "caps",
        *(() if market.max_each is None else ("max_each",)),
    )
    others = ("buyers", "goods", "budgets", "supplies", "reserves", "has_shares", "tasks")
    arguments = {name: getattr(market, name) for name in (*others, *(parameter.name for parameter in PARAMETERS))}
    return arguments | {name: getattr(market, name)[given] for name in segments}


def _checked_tasks(tasks: Tasks, buyers: tuple[str, ...], goods: tuple[str, ...], valuers: Indices) -> Tasks:
    def task(index: int) -> str:
        return f"buyer {buyers[tasks.buyers[index]]!r}, task {tasks.names[index]!r}"

    check_amounts(tasks.values, "value", task)
    check_amounts(tasks.max_each, "max_each", task, may_be_infinite=True)
    check_amounts(
        tasks.need_units, "need", lambda at: f"{task(tasks.need_tasks[at])}, good {goods[tasks.need_goods[at]]!r}"
    )
    for index in np.flatnonzero(np.bincount(tasks.need_tasks, tasks.need_units, len(tasks)) == 0)[:1]:
        raise InputError(f"{task(int(index))}: its needs are empty, but a task must need some of a good")
    for buyer in valuers[tasks.owned(len(buyers))[valuers]][:1]:
        raise InputError(f"buyer {buyers[buyer]!r}: tasks or needs cannot be combined with values or shares")
    return tasks.renumbered(np.arange(len(buyers)), np.arange(len(goods)))


def _if_any(limits: Floats, chosen: Indices) -> Floats | None:
    return limits[chosen] if limits.min(initial=np.inf) < np.inf and np.isfinite(limits[chosen]).any() else None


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
