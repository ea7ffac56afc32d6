"""Memory and file descriptors of every process over 50,000 rounds with stragglers. They must stay flat.

Every 100 rounds or so a buyer or a good is paused for longer than the deadline. Every twentieth time, a buyer that is
not measured is killed and started again instead. The first sample waits until the coordinator's bounded history
of rounds is full.
"""

import itertools
import signal
import sys
import time

import psutil

from benchmarks.by_hand import endless_market
from benchmarks.common import row, table

ROUNDS, WARM_UP_ROUNDS, SAMPLES = 50_000, 6_000, 5
ROUNDS_BETWEEN_FAULTS, FAULTS_BETWEEN_KILLS = 100, 20
DEADLINE_SECONDS = 0.1
MOST_GROWTH_MIB, MOST_NEW_DESCRIPTORS = 2.0, 2
MEASURED = {"coordinator": "coordinator", "cpu": "good", "gpu": "good, paused", "ann": "buyer, paused"}


def strike(market, count):
    if count % FAULTS_BETWEEN_KILLS == 0:
        market.kill("bob")
        market.start("bob")
        return
    node = market.nodes["gpu" if count % 4 == 1 else "ann"]
    node.signal(signal.SIGSTOP)
    time.sleep(1.5 * DEADLINE_SECONDS)
    node.signal(signal.SIGCONT)


def main():
    marks = [WARM_UP_ROUNDS + (ROUNDS - WARM_UP_ROUNDS) * index // (SAMPLES - 1) for index in range(SAMPLES)]
    samples, faults = {name: [] for name in MEASURED}, itertools.count(1)
    with endless_market("--deadline", DEADLINE_SECONDS) as market:
        next_fault = 0
        for mark in marks:
            while (reached := market.client.status().round) < mark:
                if reached >= next_fault:
                    strike(market, next(faults))
                    next_fault = reached + ROUNDS_BETWEEN_FAULTS
                time.sleep(0.2)  # asking more often would slow the rounds
            print(f"round {reached:,}", file=sys.stderr)
            for name, taken in samples.items():
                process = psutil.Process(market.nodes[name].process.pid)
                taken.append((process.memory_info().rss / 2**20, process.num_fds()))
        log = market.nodes["coordinator"].stderr

    table("Process", *(f"Round {mark:,}: MiB, descriptors" for mark in marks))
    for name, taken in samples.items():
        row(MEASURED[name], *(f"{memory:.1f}, {descriptors}" for memory, descriptors in taken))
    print(f"\n{log.count('deadline:'):,} deadlines were missed, and {log.count('lost buyer')} buyers were lost.")
    for name, ((memory, descriptors), *_, (last_memory, last_descriptors)) in samples.items():
        if last_memory - memory > MOST_GROWTH_MIB or last_descriptors - descriptors > MOST_NEW_DESCRIPTORS:
            sys.exit(f"{name} grew")


if __name__ == "__main__":
    main()
