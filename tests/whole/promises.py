"""What whole units promise, in plain loops that share nothing with the product. Markets and results are documents."""

import math
from collections import Counter

from tests.support.limited_markets import limited_document
from tests.support.markets import max_each_of, options_of, random_document

SLACK = 1e-7


def any_document(seed):
    """Of every kind and flavour. Supplies and limits need not be whole."""
    return limited_document(seed // 2) if seed % 2 else random_document(seed // 2)


def has_tasks(buyer):
    return bool(buyer.keys() & {"needs", "tasks"})


def taken(entry, goods="allocation", tasks="tasks"):
    """A buyer's units of its tasks if it has any, and otherwise of goods."""
    return entry.get(tasks, entry[goods])


def whole_of(result):
    """Goods and tasks, by buyer."""
    buyers = result["buyers"].items()
    goods = {name: entry["whole"] for name, entry in buyers}
    return goods, {name: entry["whole_tasks"] for name, entry in buyers if "whole_tasks" in entry}


def periods_of(result):
    return list(zip(result["schedule"], result.get("schedule_tasks", [{}] * len(result["schedule"])), strict=True))


def units_of(market, name, goods, tasks):
    return (tasks if has_tasks(market["buyers"][name]) else goods).get(name, {})


def assert_feasible(market, result, goods, tasks):
    used = Counter()
    for name, buyer in market["buyers"].items():
        units = units_of(market, name, goods, tasks)
        assert all(isinstance(count, int) and 0 < count <= max_each_of(buyer, key) for key, count in units.items())
        assert sum(units.values()) <= buyer.get("max_units", math.inf), name
        if has_tasks(buyer):
            needed = Counter()
            for task, count in units.items():
                needed.update({good: count * need for good, need in options_of(buyer)[task].needs.items()})
            assert needed.keys() == goods.get(name, {}).keys()
            assert all(math.isclose(needed[good], count, rel_tol=1e-12) for good, count in goods.get(name, {}).items())
        else:
            assert units.keys() <= buyer.get("shares", buyer.get("values")).keys()
        used.update(goods.get(name, {}))
    for good, count in used.items():
        terms = market["goods"][good]
        assert count <= math.floor(terms.get("supply", 1)) * (1 + 1e-11), good
        assert not terms.get("reserve") or count <= math.ceil(result["goods"][good]["sold"] - 1e-9) * (1 + 1e-11), good


def exact_buyers(market):
    """Those without tasks, that want no good of which a task needs a fraction."""
    tasks = [task for buyer in market["buyers"].values() if has_tasks(buyer) for task in options_of(buyer).values()]
    split = {good for task in tasks for good, need in task.needs.items() if need % 1}
    return [
        name
        for name, buyer in market["buyers"].items()
        if not has_tasks(buyer) and not split & buyer.get("shares", buyer.get("values")).keys()
    ]


def assert_rounded(market, result, goods, tasks):
    exact = exact_buyers(market)
    for name, entry in result["buyers"].items():
        shares, units = taken(entry), units_of(market, name, goods, tasks)
        for key in shares.keys() | units.keys():
            assert is_rounded(units.get(key, 0), shares.get(key, 0)), (name, key)
        total, share = sum(units.values()), sum(shares.values())
        assert is_rounded(total, share) or (name not in exact and total < share), name


def is_rounded(count, share):
    return math.floor(share + 1e-10) <= count <= math.ceil(share - 1e-10) or abs(count - share) < SLACK
