"""What the benchmarks share."""

import os
import statistics
import sys
import time
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from coordinator.settings import Settings
from fisher_market.api.running import Run, default_deadline_seconds
from fisher_market.launch.starters import worker_starter
from market_core.dynamics.bidders import Method
from market_core.dynamics.in_memory import iterate
from market_core.measures.trace import Round
from market_core.measures.verification import Claim, verify

COMMAND = [str(Path(sys.executable).with_name("fisher-market"))]
_WARM_UP_ROUNDS = 5


def shared_path(name):
    """Ends the benchmark, without failing, if the public markets are not at hand."""
    path = Path(os.environ.get("FISHER_MARKET_DATA", "")) / f"{name}.json"
    if not path.is_file():
        print(f"Skipped: FISHER_MARKET_DATA does not name a folder with {name}.json.")
        sys.exit()
    return path


def table(*headers):
    print(f"| {' | '.join(headers)} |\n|{'---|' * len(headers)}", flush=True)


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def timed(work, *arguments, **options):
    started = time.perf_counter()
    answer = work(*arguments, **options)
    return time.perf_counter() - started, answer


def typical_step(times):
    """The median time from one round to the next."""
    return statistics.median(later - earlier for earlier, later in pairwise(times[_WARM_UP_ROUNDS:]))


def round_in_memory(market, rounds):
    return typical_step([time.perf_counter() for _ in islice(iterate(market), rounds + 1)])


def round_over_grpc(market, processes, rounds):
    settings = Settings(
        tolerance=1e-15, max_rounds=rounds, deadline_seconds=default_deadline_seconds(market, processes)
    )
    times = []
    with worker_starter() as starter:
        Run(starter, market, settings, Method.ACCELERATED, processes, None).clear(
            lambda event: times.append(event.seconds) if isinstance(event, Round) else None
        )
    return typical_step(times)


def checked_error(market, result):
    """The worst error in a result's prices and allocation, trusting none of its own figures."""
    amounts = result.allocation.tocoo()
    named = zip(market.tasks.buyers.tolist(), market.tasks.names, strict=True)
    tasks = np.array([result.tasks[market.buyers[buyer]].get(name, 0.0) for buyer, name in named])
    claim = Claim(result.prices, amounts.row.astype(int), amounts.col, amounts.data, tasks)
    return verify(market, claim, result.tolerance).worst_error
