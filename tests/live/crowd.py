"""A process of many agents. Each line of its input is a step and a buyer, such as `join agent-7`."""

import random
import sys
from concurrent.futures import ThreadPoolExecutor

from fisher_market import Agent

GOODS = ("cpu", "gpu", "disk")


def preferences(name, revision):
    """Anyone can work these out, so a result's `value_revisions` say which market it is of."""
    kind, chance = int(name.split("-")[1]) % 5, random.Random(f"{name} {revision}")
    values = {good: chance.choice([1, 2, 4, 8]) for good in chance.sample(GOODS, 2)}
    if kind == 0:
        return {
            "values": {good: [{"value": 3 * value, "cap": 0.2}, {"value": value}] for good, value in values.items()}
        }
    return {"values": values, **{1: {"rho": 0.5}, 2: {"keeps_money": True}}.get(kind, {})}


def main(coordinator):
    agents, revisions = {}, {}
    with ThreadPoolExecutor(max_workers=50) as pool:
        for step, name in map(str.split, sys.stdin):
            if step == "join":
                agents[name], revisions[name] = Agent(**preferences(name, 0)), 0
                pool.submit(agents[name].start, name, coordinator)
            elif step == "update":
                revisions[name] += 1
                agents[name].update(preferences(name, revisions[name])["values"])
            else:
                pool.submit(agents.pop(name).leave)


if __name__ == "__main__":
    main(sys.argv[1])
