"""Seeded markets that are small enough to search exhaustively, and that search. It shares nothing with the product."""

import itertools
import math

import numpy as np

from tests.support.markets import options_of

FLAVOURS = ("estate", "copies", "budgets", "limits", "tasks", "mixed")


def small_document(seed, flavour=None):
    rng = np.random.default_rng([seed, 15])
    flavour = flavour or FLAVOURS[seed % len(FLAVOURS)]
    goods = [f"g{index}" for index in range(rng.integers(3, 9) if flavour == "estate" else rng.integers(2, 5))]

    def numbers(least, most):
        return {good: int(rng.integers(least, most + 1)) for good in goods if rng.random() < 0.75} or {goods[0]: least}

    def buyer():
        spec = {"budget": 1 if flavour in ("estate", "copies") else int(rng.integers(1, 6))}
        kinds = {"limits": ["limits"], "tasks": ["tasks", "tasks", "linear"]}.get(flavour, ["linear"])
        kind = rng.choice(
            ["linear", "limits", "tasks", "ces", "complements", "shares"] if flavour == "mixed" else kinds
        )
        if kind == "tasks":
            tasks = {
                f"t{index}": {"value": int(rng.integers(2, 9)), "needs": numbers(1, 2)}
                for index in range(rng.integers(1, 4))
            }
            return spec | {"tasks": tasks, "max_units": int(rng.integers(1, 5))}
        if kind == "shares":
            return spec | {"shares": numbers(1, 5)}
        spec["values"] = numbers(2, 100)
        if kind == "limits":
            spec |= {"max_units": int(rng.integers(1, 4)), "max_each": int(rng.integers(1, 3))}
        return spec | {"ces": {"rho": 0.5}, "complements": {"rho": -1.5}}.get(kind, {})

    most_supply = {"estate": 1, "tasks": 6, "mixed": 5}.get(flavour, 4)
    supplies = {good: {"supply": int(rng.integers(1, most_supply + 1))} for good in goods}
    return {"goods": supplies, "buyers": {f"b{index}": buyer() for index in range(rng.integers(2, 7))}}


def utility_of(buyer, units):
    """`units` are by task if it has tasks, and otherwise by good."""
    if "shares" in buyer:
        total = sum(buyer["shares"].values())
        return math.prod(units.get(good, 0) ** (share / total) for good, share in buyer["shares"].items())
    worths, rho = [option.value * units.get(name, 0) for name, option in options_of(buyer).items()], buyer.get("rho", 1)
    return 0 if rho < 0 and not all(worths) else sum(worth**rho for worth in worths) ** (1 / rho)


def merit_of(buyer, units):
    """Whether it is served, and its term in the Nash welfare."""
    utility = utility_of(buyer, units)
    return (1, buyer["budget"] * math.log(utility)) if utility else (0, 0.0)


def best_merit(document):
    """By dynamic programming over what is left of each good."""
    goods = list(document["goods"])
    supplies = tuple(spec["supply"] for spec in document["goods"].values())
    best = {supplies: (0, 0.0)}
    for buyer in document["buyers"].values():
        options, by_use = options_of(buyer | {"values": buyer["shares"]} if "shares" in buyer else buyer), {}
        ranges = (range(int(min(option.most, max(supplies))) + 1) for option in options.values())
        for counts in itertools.product(*ranges):
            if sum(counts) <= buyer.get("max_units", math.inf):
                both = list(zip(counts, options.values(), strict=True))
                use = tuple(sum(count * option.needs.get(good, 0) for count, option in both) for good in goods)
                merit = merit_of(buyer, dict(zip(options, counts, strict=True)))
                by_use[use] = max(by_use.get(use, merit), merit)
        before, best = best, {}
        for (left, (served, welfare)), (use, (one, own)) in itertools.product(before.items(), by_use.items()):
            rest = tuple(have - taken for have, taken in zip(left, use, strict=True))
            if min(rest) >= 0:
                best[rest] = max(best.get(rest, (-1, 0.0)), (served + one, welfare + own))
    return max(best.values())


def welfare_ratio(document, result):
    """The result's weighted geometric mean of utilities, over the best. It is 0 if more buyers could be served."""
    buyers = document["buyers"]
    merits = [merit_of(buyer, result.whole_tasks.get(name, result.whole[name])) for name, buyer in buyers.items()]
    served, best = best_merit(document)
    if sum(one for one, _ in merits) < served:
        return 0.0
    budgets = sum(buyer["budget"] * one for buyer, (one, _) in zip(buyers.values(), merits, strict=True))
    return math.exp((sum(own for _, own in merits) - best) / (budgets or 1))
