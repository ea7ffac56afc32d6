"""A schedule: whole units for each of several periods, which together give every buyer its share."""

from collections.abc import Iterator

import numpy as np

from market_core.arrays import Floats, Indices
from market_core.whole.admission import admitted
from market_core.whole.circulation import BITS, Circulation
from market_core.whole.paths import carrying_edges
from market_core.whole.shares import Shares

_STAYING_POWER = 0.25  # of the periods left: how much more another task must be owed than a running one, to displace it


def spells(shares: Shares, periods: int) -> Iterator[tuple[Floats, int]]:
    """The units of each option, and for how many periods in a row they hold."""
    circulation = Circulation.of(shares)
    counts = circulation.rounded(np.random.default_rng(0), periods)
    planned = ((circulation.units(ups), length) for ups, length in _whole_flows(circulation, counts, periods))
    is_task = ~shares.valuation.is_one_unit[circulation.options]
    if not is_task.any():
        return planned
    return _with_tasks(shares, circulation, planned, counts[: len(is_task)][is_task], periods)


def _whole_flows(circulation: Circulation, counts: Indices, periods: int) -> Iterator[tuple[Indices, int]]:
    """Flows in which each edge is rounded up in `counts` of the periods.

    A flow stays until some edge has had its periods, or needs all that are left. Then it changes along the shortest
    paths. What is left to do is always a fractional flow, so a whole one always exists (Birkhoff and von Neumann).
    """
    surpluses = circulation.inflows(circulation.parts) >> BITS
    ups = (2 * counts > periods).astype(np.intp)
    while periods:
        is_free = (counts > 0) & (counts < periods)
        ups = np.where(is_free, ups, counts // periods)
        stays = np.where(ups, periods - counts, counts) * is_free
        ups[_turned(circulation, ups, stays, circulation.inflows(ups) - surpluses)] ^= 1
        length = int(np.where(ups, counts, periods - counts).min())
        yield ups, length
        counts, periods = counts - length * ups, periods - length


def _turned(circulation: Circulation, ups: Indices, stays: Indices, excess: Indices) -> Indices:
    """The edges to turn over so that no node has an excess. `stays` says how long each could then stay that way."""
    edges = np.flatnonzero(stays)
    edges = edges[np.argsort(-stays[edges], kind="stable")]
    ends = circulation.tails[edges], circulation.heads[edges]
    tails, heads = np.where(ups[edges], ends[::-1], ends)
    return edges[carrying_edges(tails, heads, excess)]


def _with_tasks(
    shares: Shares, circulation: Circulation, planned: Iterator[tuple[Floats, int]], dues: Indices, periods: int
) -> Iterator[tuple[Floats, int]]:
    """The plan, as far as the tasks fit. Those that are behind it go first, and the others may use what is left."""
    is_one_unit, floors = shares.valuation.is_one_unit, circulation.floors
    tasks = circulation.options[~is_one_unit[circulation.options]]
    promised, got, runs = np.zeros((3, len(tasks)))
    for plan, length in planned:
        for _ in range(length):
            promised = promised + (plan - floors)[tasks]
            order = np.lexsort((got - promised - _STAYING_POWER * periods * runs, got >= promised))
            units = admitted(shares, np.where(is_one_unit, plan, floors), tasks[order[(got < dues)[order]]])
            runs = (units - floors)[tasks]
            got, periods = got + runs, periods - 1
            yield units, 1
