"""Which nodes share a process."""

import os
from typing import Literal, NamedTuple

import numpy as np

from market_core.arrays import Indices
from market_core.errors import InputError
from market_core.market import Market
from market_wire import limits

Processes = int | Literal["each"] | None

_SMALL_MARKET_NODES = 32  # up to here, each node has its own process by default
_VALUES_WORTH_A_PROCESS = 20_000
_BUYER_PROCESSES_PER_GOODS_PROCESS = 4  # a good only adds up, which is far less work than responding


class Share(NamedTuple):
    """One process's nodes, as positions in the market."""

    buyers: Indices
    goods: Indices

    @property
    def role(self) -> str:
        return "good" if not len(self.buyers) else "nodes" if len(self.goods) else "buyer"


def process_count(market: Market, processes: Processes) -> int:
    buyer_count, good_count = len(market.buyers), len(market.goods)
    if processes is None:
        by_work = min(os.cpu_count() or 1, max(1, len(market.values) // _VALUES_WORTH_A_PROCESS))
        processes = "each" if buyer_count + good_count <= _SMALL_MARKET_NODES else by_work + 1
    count = buyer_count + good_count if processes == "each" else processes
    if isinstance(count, bool) or not isinstance(count, int) or count < 1:
        raise InputError(f"processes must be a positive whole number or 'each', not {processes!r}")
    count = min(count, buyer_count + good_count)
    if count > limits.PROCESSES:
        raise InputError(
            f"{count:,} processes are more than the limit of {limits.PROCESSES:,}; give --processes N to pack the nodes"
        )
    return count


def pack(market: Market, processes: Processes) -> list[Share]:
    """Runs of neighbours with about as many values each. Buyers and goods share a process only if there is just one."""
    buyer_count, good_count, count = len(market.buyers), len(market.goods), process_count(market, processes)
    nobody = np.empty(0, dtype=np.intp)
    if count == 1:
        return [Share(np.arange(buyer_count), np.arange(good_count))]

    for_goods = min(good_count, max(1, count // (_BUYER_PROCESSES_PER_GOODS_PROCESS + 1), count - buyer_count))
    goods = _runs(np.bincount(market.segment_goods, minlength=good_count), for_goods)
    buyers = _runs(np.diff(market.bounds), count - for_goods)
    return [*(Share(nobody, run) for run in goods), *(Share(run, nobody) for run in buyers)]


def _runs(sizes: Indices, count: int) -> list[Indices]:
    """Exactly `count` runs, none empty, of about equal total size."""
    if count == 0:
        return []
    work, runs = np.cumsum(sizes + 1), np.arange(1, count)
    cuts = np.searchsorted(work, work[-1] * runs / count, side="right")
    spare = np.maximum.accumulate(np.clip(cuts - runs, 0, len(sizes) - count)) if count > 1 else cuts
    return np.split(np.arange(len(sizes)), spare + runs)
