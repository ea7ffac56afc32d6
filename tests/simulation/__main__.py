"""`python -m tests.simulation SEED` replays one seed, event by event. `FIRST LAST` runs a range and sums it up."""

import argparse
import logging
import sys
import time
from collections import Counter

from tests.simulation.chaos import Chaos
from tests.simulation.periods import PeriodicChaos


def replay(kind, seed, exact):
    chaos = kind(seed, exact)
    world = chaos.world
    world.network.log = [f"{world.document}", f"{world.settings}"]
    try:
        chaos.run()
    finally:
        print(*world.network.log, *world.referee.results, sep="\n")


def survey(kind, seeds, exact):
    failed, faults, results, rounds = 0, Counter(), Counter(), 0
    for done, seed in enumerate(seeds):
        if done and done % 500 == 0:
            print(f"{done:,} seeds so far", file=sys.stderr)
        try:
            world = kind(seed, exact).run()
        except Exception as error:
            failed += 1
            print(f"seed {seed}: {type(error).__name__}: {error}"[:400], flush=True)
            continue
        faults += world.network.faults
        results.update(result.status.value for result in world.referee.results)
        rounds += len(world.referee.rounds)
    for title, counts in (("Faults", faults), ("Results", results)):
        print(f"{title}:", ", ".join(f"{name} {count:,}" for name, count in counts.most_common()))
    print(f"{rounds:,} rounds checked in {time.process_time():.0f} s of CPU")
    print(f"{len(seeds) - failed} passed, {failed} failed")
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int, nargs="?")
    parser.add_argument("--exact", action="store_true", help="finish exactly, with liars and a slow solver")
    parser.add_argument("--periods", action="store_true", help="with periods, whole units, pruning and clock jumps")
    chosen = parser.parse_args()
    kind = PeriodicChaos if chosen.periods else Chaos
    logging.disable()
    if chosen.last is None:
        replay(kind, chosen.first, chosen.exact)
    else:
        sys.exit(1 if survey(kind, range(chosen.first, chosen.last + 1), chosen.exact) else 0)
