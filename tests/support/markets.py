"""Markets for tests: the shared ones, and seeded random ones that aim at the awkward cases."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from market_core.market import Market
from market_core.tasks import Tasks

SMALL_SHARED = ["gpus", "gpus_capped", "courses", "courses_ces", "adwords", "adwords_capped", "adwords_quasilinear"]
LARGE_SHARED = ["household", "movies"]
LIMITED_SHARED = ["limits/gpu_jobs", "limits/cluster", "limits/seats", "limits/sections"]
KINDS = ("linear", "capped", "ces", "quasi-linear")
FLAVOURS = ("plain", "ties", "exact caps", "short caps", "one buyer", "one good", "unwanted", "disconnected", "extreme")


def data_folder():
    folder = os.environ.get("FISHER_MARKET_DATA")
    if not folder:
        pytest.skip("FISHER_MARKET_DATA does not name the folder of shared markets")
    return Path(folder)


def shared_path(name):
    return data_folder() / f"{name}.json"


def shared_document(name):
    return json.loads(shared_path(name).read_text(encoding="utf-8"))


class Option(NamedTuple):
    """A task, or a valued good as a task that needs one unit of it."""

    value: float
    needs: dict[str, float]
    most: float


def options_of(buyer):
    """Those of a buyer with limits or tasks, by name."""
    if "needs" in buyer:
        return {"task": Option(1, buyer["needs"], max_each_of(buyer, "task"))}
    options = {good: (value, {good: 1}) for good, value in buyer.get("values", {}).items()}
    options |= {name: (task.get("value", 1), task["needs"]) for name, task in buyer.get("tasks", {}).items()}
    return {name: Option(*option, max_each_of(buyer, name)) for name, option in options.items()}


def max_each_of(buyer, name):
    limits = buyer.get("max_each", {})
    return limits.get(name, np.inf) if isinstance(limits, dict) else limits


def market_of(document):
    """A market file's content as a Market, without the product's file readers."""
    buyers, goods = document["buyers"], dict(document.get("goods", {}))
    position = {good: index for index, good in enumerate(goods)}

    def place(good):
        goods.setdefault(good, {})
        return position.setdefault(good, len(position))

    rows, tasks, needs = [], [], []
    for index, buyer in enumerate(buyers.values()):
        for good, value in buyer.get("shares", buyer.get("values", {})).items():
            at, most = place(good), max_each_of(buyer, good)
            segments = value if isinstance(value, list) else [{"value": value}]
            rows += [(index, at, segment["value"], segment.get("cap", np.inf), most) for segment in segments]
        for name, option in options_of(buyer).items() if buyer.keys() & {"needs", "tasks"} else ():
            needs += [(len(tasks), place(good), units) for good, units in option.needs.items()]
            tasks.append((index, name, option.value, option.most))
    *segments, max_each = np.array(rows, dtype=float).reshape(-1, 5).T
    return Market.build(
        list(buyers),
        list(goods),
        *segments,
        budgets=[buyer.get("budget", 1) for buyer in buyers.values()],
        supplies=[good.get("supply", 1) for good in goods.values()],
        rho=[buyer.get("rho", 1) for buyer in buyers.values()],
        keeps_money=[buyer.get("keeps_money", False) for buyer in buyers.values()],
        reserves=[good.get("reserve", 0) for good in goods.values()],
        max_units=[buyer.get("max_units", np.inf) for buyer in buyers.values()],
        has_shares=["shares" in buyer for buyer in buyers.values()],
        max_each=max_each,
        tasks=_tasks_of(tasks, needs) if tasks else None,
    )


def _tasks_of(tasks, needs):
    owners, names, values, max_each = zip(*tasks, strict=True)
    need_tasks, need_goods, units = map(np.array, zip(*needs, strict=True))
    numbers = np.array([values, max_each], dtype=float)
    return Tasks(np.array(owners), names, *numbers, need_tasks, need_goods, units.astype(float))


def random_document(seed, flavour=None, kinds=KINDS, most_buyers=8, most_goods=6):
    """The content of a market file. Without a flavour, the seed picks one."""
    rng = np.random.default_rng(seed)
    flavour = flavour or FLAVOURS[seed % len(FLAVOURS)]
    buyer_count = 1 if flavour == "one buyer" else int(rng.integers(2, most_buyers + 1))
    good_count = 1 if flavour == "one good" else int(rng.integers(2, most_goods + 1))

    def number():
        if flavour == "extreme":
            return float(10 ** rng.uniform(-6, 6))
        return float(rng.integers(1, 4)) if flavour == "ties" else float(rng.uniform(0.2, 5))

    def buyer(index):
        reach = np.arange(index % 2, good_count, 2) if flavour == "disconnected" else np.arange(good_count)
        wanted = [f"g{good}" for good in rng.choice(reach, int(rng.integers(1, len(reach) + 1)), replace=False)]
        spec = {"budget": number(), "values": {good: number() for good in wanted}}
        kind = "capped" if flavour.endswith("caps") and index == 0 else kinds[int(rng.integers(len(kinds)))]
        if kind == "ces":
            spec["rho"] = float(rng.uniform(0.1, 0.95))
        if kind == "quasi-linear":
            spec["keeps_money"] = True
        if kind == "capped":
            spec["values"] = {good: [{"value": number()} for _ in range(int(rng.integers(1, 4)))] for good in wanted}
            segments = [segment for listed in spec["values"].values() for segment in listed]
            shares = rng.integers(1, 5, len(segments)) / 4
            if flavour.endswith("caps"):
                shares *= (1.0 if flavour == "exact caps" else 0.6) / shares.sum()
            for segment, share in zip(segments, shares, strict=True):
                if flavour.endswith("caps") or rng.random() < 0.8:
                    segment["cap"] = float(share * spec["budget"])
        return spec

    goods = {
        f"g{index}": {"supply": 1.0 if flavour == "ties" else float(rng.integers(1, 9))} for index in range(good_count)
    }
    buyers = {f"b{index}": buyer(index) for index in range(buyer_count)}
    if flavour == "unwanted":
        goods |= {"unwanted": {}, "sold out": {"supply": 0}}
        buyers["b0"]["values"]["sold out"] = 2.0
        buyers |= {"penniless": {"budget": 0, "values": {"g0": 1}}, "indifferent": {"values": {}}}
    return {"goods": goods, "buyers": buyers}


def worked_examples():
    return shared_document("worked_examples")
