"""Run by the Python of fairpyx's own environment: a market file's path in, each method's seconds and seats out."""

import json
import sys
import time
from pathlib import Path

import fairpyx

METHODS = {
    "round robin": fairpyx.algorithms.round_robin,
    "iterated matching": fairpyx.algorithms.iterated_maximum_matching_unadjusted,
    "iterated matching, adjusted": fairpyx.algorithms.iterated_maximum_matching_adjusted,
}


def instance_of(market):
    """A course that a student does not value is ruled out for it, so that no seat is wasted."""
    goods, buyers = market["goods"], market["buyers"]
    return fairpyx.Instance(
        valuations={name: {good: buyer["values"].get(good, 0) for good in goods} for name, buyer in buyers.items()},
        agent_capacities={name: buyer["max_units"] for name, buyer in buyers.items()},
        item_capacities={good: terms["supply"] for good, terms in goods.items()},
        agent_conflicts={
            name: {good for good in goods if not buyer["values"].get(good)} for name, buyer in buyers.items()
        },
    )


def main(path):
    market, answers = json.loads(Path(path).read_text(encoding="utf-8")), {}
    for name, method in METHODS.items():
        started = time.perf_counter()
        seats = fairpyx.divide(method, instance_of(market))
        answers[name] = time.perf_counter() - started, seats
    json.dump(answers, sys.stdout)


main(sys.argv[1])
