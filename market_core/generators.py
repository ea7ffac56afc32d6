"""Seeded random markets, for benchmarks and for trying things out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from market_core.arrays import Floats, Indices, run_starts
from market_core.errors import InputError
from market_core.market import Market, arguments_of
from market_core.tasks import Tasks

MOST_VALUES = 100_000_000
_VALUES_A_BUYER = 10
_BUYERS_A_GOOD = 10
_STEPS = np.array([1.0, 0.7, 0.4])  # of a capped buyer's value for a good, segment by segment


def dense_market(buyers: int = 400, goods: int = 400, seed: int = 0) -> Market:
    """Every buyer values every good, uniformly between 0 and 1. Budgets are uniform between 1 and 2."""
    _check_size(buyers * goods)
    rng = np.random.default_rng(seed)
    owners, wanted = np.divmod(np.arange(buyers * goods), goods)
    values = 1 - rng.random(buyers * goods)
    return Market.build(*_names(buyers, goods), owners, wanted, values, budgets=rng.uniform(1, 2, buyers))


def sparse_market(values: int = 1_000_000, seed: int = 0) -> Market:
    """Shaped like advertisers and keywords: ten values a buyer on average, and ten buyers for each good.

    A good's popularity falls with its rank to the power 0.8, and its supply follows its popularity. Budgets and the
    lengths of buyers' lists are log-normal. A value is the good's quality times the buyer's taste, both log-normal.
    """
    _check_size(values)
    rng = np.random.default_rng(seed)
    owners, wanted, worth, budgets, supplies = _long_tailed(rng, values)
    names = _names(len(budgets), len(supplies))
    return Market.build(*names, owners, wanted, worth, budgets=budgets, supplies=supplies)


def capped_market(values: int = 150_000, seed: int = 0) -> Market:
    """The sparse shape with each value split into three falling steps, of which the first two are capped.

    A cap is between 5% and 30% of the buyer's budget.
    """
    _check_size(values)
    rng = np.random.default_rng(seed)
    owners, wanted, worth, budgets, supplies = _long_tailed(rng, -(-values // len(_STEPS)))
    caps = budgets[owners, None] * rng.uniform(0.05, 0.3, (len(owners), len(_STEPS)))
    caps[:, -1] = np.inf
    columns = (owners.repeat(len(_STEPS)), wanted.repeat(len(_STEPS)), np.outer(worth, _STEPS).ravel(), caps.ravel())
    names = _names(len(budgets), len(supplies))
    return Market.build(*names, *(column[:values] for column in columns), budgets=budgets, supplies=supplies)


def limited_market(values: int = 100_000, seed: int = 0) -> Market:
    """The sparse shape, in which a buyer takes one unit of a good at most, and between one and four in all."""
    market = sparse_market(values, seed)
    arguments = arguments_of(market)
    arguments.update(max_units=np.random.default_rng(seed).integers(1, 5, len(market.buyers)), max_each=1.0)
    return Market.build(**arguments)


def task_market(values: int = 100_000, seed: int = 0) -> Market:
    """The sparse shape, in which each value is a task that needs a unit of its good and some of two shared ones.

    A task needs between 1 and 8 of `cpu` and of `memory`. A buyer runs between one and eight units in all.
    """
    _check_size(values)
    rng = np.random.default_rng(seed)
    owners, wanted, worth, budgets, supplies = _long_tailed(rng, values)
    buyers, goods = _names(len(budgets), len(supplies))
    needed = np.column_stack((wanted, np.tile([len(goods), len(goods) + 1], (values, 1))))
    units = np.column_stack((np.ones(values), rng.integers(1, 9, (values, 2)))).astype(np.float64)
    names, no_limits = tuple(f"on {goods[good]}" for good in wanted.tolist()), np.full(values, np.inf)
    tasks = Tasks(owners, names, worth, no_limits, np.arange(values).repeat(3), needed.ravel(), units.ravel())
    supplies = np.append(supplies, np.array([3.0, 4.0]) * supplies.sum())
    limits = rng.integers(1, 9, len(buyers))
    terms: dict[str, Any] = {"budgets": budgets, "supplies": supplies, "max_units": limits, "tasks": tasks}
    return Market.build(buyers, [*goods, "cpu", "memory"], [], [], [], **terms)


GENERATORS: dict[str, Callable[..., Market]] = {
    "dense": dense_market,
    "sparse": sparse_market,
    "capped": capped_market,
    "limits": limited_market,
    "tasks": task_market,
}


def _long_tailed(rng: np.random.Generator, pairs: int) -> tuple[Indices, Indices, Floats, Floats, Floats]:
    """The buyer, good and value of this many distinct pairs, then the budgets and the supplies."""
    buyer_count = -(-pairs // _VALUES_A_BUYER)
    good_count = max(buyer_count // _BUYERS_A_GOOD, 4 * _VALUES_A_BUYER)
    popularity: Floats = np.arange(1, good_count + 1, dtype=np.float64) ** -0.8
    appetite = rng.lognormal(0, 0.7, buyer_count)

    def draw(weights: Floats, count: int) -> Indices:
        return rng.choice(len(weights), count, p=weights / weights.sum())

    keys = np.arange(buyer_count) * good_count + draw(popularity, buyer_count)  # nobody's list is empty
    while missing := pairs - len(keys):
        keys = np.sort(np.concatenate((keys, draw(appetite, missing) * good_count + draw(popularity, missing))))
        keys = keys[run_starts(keys)]
    owners, wanted = np.divmod(keys, good_count)
    worth = rng.lognormal(0, 0.5, good_count)[wanted] * rng.lognormal(0, 0.5, pairs)
    supplies = np.ceil(popularity / popularity[-1] * rng.lognormal(1, 0.5, good_count))
    return owners, wanted, worth, rng.lognormal(3, 1, buyer_count), supplies


def _names(buyers: int, goods: int) -> tuple[list[str], list[str]]:
    return [f"b{number}" for number in range(1, buyers + 1)], [f"g{number}" for number in range(1, goods + 1)]


def _check_size(values: int) -> None:
    if not 1 <= values <= MOST_VALUES:
        raise InputError(f"a generated market has between 1 and {MOST_VALUES:,} values, not {values:,}")
