"""A live market through 20,000 periods, with churn and kills: python -m benchmarks.soak [RESULTS].

Its memory and its state must stay flat, its periods must follow each other, and `usage` must be the sum of its results.
The coordinator is killed only in the first fifth, so that one process lives through all that is measured.
"""

import itertools
import random
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import row, table
from tests.support.processes import Processes, eventually, free_ports
from tests.support.usage import added_up, assert_periods_follow, assert_usage_is

RESULTS, SAMPLES = 20_000, 5
PROCESSES, BUYERS_EACH, GOODS = 4, 50, {"h100": 64, "a100": 128, "l4": 200, "t4": 300, "cpu": 2_000}
OPTIONS = ("--every", "25ms", "--keep", 500, "--whole", "--exact", "--time-limit", 60, "--state", "state")
RESULTS_BETWEEN_CHANGES, COORDINATOR_KILLS = 100, 4
MOST_GROWTH = 1.1


class Cluster:
    def __init__(self, processes):
        self.processes, self.rng, self.done = processes, random.Random(0), Counter()
        self.teams = [self._buyers(team) for team in range(PROCESSES)]
        self.address = f"127.0.0.1:{free_ports()}"
        everyone = {name: buyer for team in self.teams for name, buyer in team.items()}
        self._file = processes.file({"goods": {good: {"supply": GOODS[good]} for good in GOODS}, "buyers": everyone})
        self._serve()
        self.client = processes.client(self.address)
        self.running = [self._start(team) for team in self.teams]

    def kill_the_coordinator(self):
        self.server.process.kill()
        self.server.wait()
        self._serve()
        eventually(self.client.status)
        self.done["kills of the coordinator"] += 1

    def change(self):
        """The first process of buyers is left alone, so that its memory can be measured."""
        rng, team = self.rng, self.rng.randrange(1, PROCESSES)
        names = list(self.teams[team])
        self.done[what := rng.choices(["budgets", "supplies", "kills of buyers", "departures"], [4, 2, 1, 1])[0]] += 1
        if what == "budgets":
            self.client.change(budgets={name: rng.uniform(1, 10) for name in rng.sample(names, 5)})
        elif what == "supplies":
            self.client.change(supplies={(good := rng.choice(list(GOODS))): round(GOODS[good] * rng.uniform(0.7, 1.3))})
        else:
            self.running[team].signal(signal.SIGKILL if what == "kills of buyers" else signal.SIGTERM)
            self.running[team].wait()
            self.teams[team] = self._buyers(team)
            self.running[team] = self._start(self.teams[team])

    def sizes(self, folder):
        """In MiB: the coordinator, a process of buyers, and the state."""
        memory = [psutil.Process(each.process.pid).memory_info().rss for each in (self.server, self.running[0])]
        return np.array([*memory, (folder / "state" / "market.sqlite").stat().st_size]) / 2**20

    def _buyers(self, team):
        def buyer():
            values = {good: self.rng.uniform(1, 5) * 100 / GOODS[good] for good in self.rng.sample(list(GOODS), 3)}
            return {"budget": self.rng.uniform(1, 10), "values": values}

        return {f"team-{team}-{number}": buyer() for number in range(BUYERS_EACH)}

    def _serve(self):
        self.server = self.processes.start("serve", self._file, "--listen", self.address, *OPTIONS)
        self.server.says("listening on")

    def _start(self, team):
        market = self.processes.file({"buyers": team})
        return self.processes.start("buyer", market, "--share-rates", "--coordinator", self.address)


def main(count):
    marks = [count * step // SAMPLES for step in range(1, SAMPLES + 1)]
    kills = {marks[0] * step // (COORDINATOR_KILLS + 1) for step in range(1, COORDINATOR_KILLS + 1)}
    totals, statuses, samples, began = defaultdict(lambda: np.zeros(3)), Counter(), [], time.monotonic()
    with tempfile.TemporaryDirectory() as name, closing(Processes(folder := Path(name))) as processes:
        cluster = Cluster(processes)
        results = (cluster.client.result(update.number, wait_seconds=60) for update in cluster.client.watch_prices(0))
        for before, result in itertools.pairwise(itertools.islice(results, count)):
            assert result.number == before.number + 1
            assert_periods_follow([before, result])
            for pair, amounts in added_up([before], before.period.start, before.period.end).items():
                totals[pair] += amounts
            statuses[result.status] += 1
            if result.number in marks:
                samples.append(cluster.sizes(folder))
                print(f"result {result.number:,}", file=sys.stderr)
            elif result.number in kills:
                cluster.kill_the_coordinator()
            elif result.number % RESULTS_BETWEEN_CHANGES == 0:
                cluster.change()
        usage = cluster.client.usage(None, result.period.start)
        assert_usage_is(usage, {pair: amounts.tolist() for pair, amounts in totals.items()})

    table("MiB", *(f"Result {mark:,}" for mark in marks))
    for what, sizes in zip(
        ("The coordinator", "A process of 50 buyers", "The state"), np.transpose(samples), strict=True
    ):
        row(what, *(f"{size:.1f}" for size in sizes))
    print(f"\n{count:,} results in {time.monotonic() - began:.0f} s, of {result.period.number:,} periods.")
    print("Each of the others was reported as missed, and none was repeated. `usage` is the sum of the results.")
    for counts in (cluster.done, statuses):
        print(", ".join(f"{times:,} {what}" for what, times in counts.most_common()))
    if (samples[-1] > MOST_GROWTH * samples[0]).any():
        sys.exit("Something grew by more than a tenth.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else RESULTS)
