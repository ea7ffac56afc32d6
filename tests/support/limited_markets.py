"""Seeded random markets with limits, tasks, complements and reserves, which aim at the awkward cases."""

import numpy as np

from tests.support.markets import random_document

FLAVOURS = ("plain", "ties", "free goods", "exact limits", "wide", "matching", "unusable")
LIMITED = ("max_units", "max_each", "both limits", "needs", "tasks")
OTHERS = ("shares", "complements", "paper")


def limited_document(seed, flavour=None, kinds=None, most_buyers=12, most_goods=6):
    """The content of a market file. The seed picks the flavour, and every other market has only limited buyers."""
    rng = np.random.default_rng([seed, 14])
    flavour = flavour or FLAVOURS[seed % len(FLAVOURS)]
    kinds = kinds or (LIMITED if seed % 2 else LIMITED + OTHERS)
    goods = [f"g{index}" for index in range(int(rng.integers(2, most_goods + 1)))]

    def number():
        if flavour == "wide":
            return float(10 ** rng.uniform(-3, 3))
        is_whole = flavour in ("ties", "exact limits", "matching")
        return float(rng.integers(1, 4)) if is_whole else float(rng.uniform(0.2, 5))

    def some_goods(most=None):
        count = int(rng.integers(1, min(most or len(goods), len(goods)) + 1))
        return {str(good): number() for good in rng.choice(goods, count, replace=False)}

    def buyer(kind):
        if kind == "paper":
            spec = random_document(int(rng.integers(10**6)), "one buyer", most_goods=len(goods))["buyers"]["b0"]
            return spec | {"budget": number()}
        spec = {"budget": number()}
        if kind == "shares":
            return spec | {"shares": some_goods()}
        if kind == "complements":
            return spec | {"values": some_goods(), "rho": -float(10 ** rng.uniform(-1, 1))}
        if kind == "needs":
            spec["needs"] = some_goods()
        elif kind == "tasks":
            count = int(rng.integers(1, 5))
            spec["tasks"] = {f"t{index}": {"value": number(), "needs": some_goods(3)} for index in range(count)}
        else:
            spec["values"] = some_goods()
        has_tasks = "values" not in spec
        if kind in ("max_units", "both limits") or (has_tasks and rng.random() < 0.6):
            spec["max_units"] = number()
        if kind in ("max_each", "both limits") or (has_tasks and rng.random() < 0.3):
            names = list(spec.get("tasks") or spec.get("values") or ["task"])
            spec["max_each"] = number() if rng.random() < 0.5 else {names[0]: number()}
        return spec

    count = int(rng.integers(1, most_buyers + 1))
    buyers = {f"b{index}": buyer(kinds[int(rng.integers(len(kinds)))]) for index in range(count)}
    plenty = 10 if flavour == "free goods" else 1
    supplies = {good: number() if flavour == "wide" else float(rng.integers(1, 9 * plenty)) for good in goods}
    terms = {good: {"supply": supply} for good, supply in supplies.items()}
    for good in goods:
        if rng.random() < 0.2:
            terms[good]["reserve"] = number() / 4
    if flavour == "matching":
        terms = {good: {"supply": 1.0} for good in goods}
        buyers = {
            f"b{index}": {"values": {good: number() for good in goods}, "max_units": 1} for index in range(len(goods))
        }
    if flavour == "exact limits":  # the limits add up to just what there is
        share = sum(supplies.values()) / count
        buyers = {
            name: {"budget": number(), "values": {good: number() for good in goods}, "max_units": share}
            for name in buyers
        }
    if flavour == "unusable":
        terms[goods[0]]["supply"] = 0.0
        terms["unwanted"] = {"reserve": 2.0}
        buyers |= {"sated": {"values": some_goods(), "max_units": 0}, "penniless": {"budget": 0, "needs": some_goods()}}
    return {"goods": terms, "buyers": buyers}
