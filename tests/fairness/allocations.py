"""Results with allocations that no solver would give, so that there is envy to find."""

import math
from dataclasses import replace

import numpy as np

from market_core.arrays import bounds_of
from tests.support.markets import options_of


def allocating(result, bundles, tasks=None):
    """The result with these bundles as its allocation."""
    rows = [bundles.get(buyer, {}) for buyer in result.buyers]
    return replace(
        result,
        bounds=bounds_of(np.array([len(row) for row in rows])),
        unit_goods=np.array([result.goods.index(good) for row in rows for good in row], dtype=np.intp),
        units=np.array([units for row in rows for units in row.values()], dtype=float),
        tasks=tasks or {},
    )


def shaken(document, result, seed, whole):
    """Bundles and tasks within each buyer's limits, drawn at random. They may pass supplies, budgets and caps."""
    rng, bundles, tasks = np.random.default_rng(seed), {}, {}
    for name, buyer in document["buyers"].items():
        has_tasks = bool(buyer.keys() & {"needs", "tasks"})
        options = options_of(buyer | {"values": buyer["shares"]} if "shares" in buyer else buyer)
        room, bundle, running = buyer.get("max_units", math.inf) if result.bundle(name) else 0, {}, {}
        for key, option in options.items():
            if all(document["goods"][good].get("supply", 1) for good in option.needs) and rng.random() < 0.7:
                units = min(rng.uniform(0, 4), option.most, room)
                if units := math.floor(units) if whole else units:
                    running[key], room = units, room - units
                    bundle |= {good: bundle.get(good, 0) + need * units for good, need in option.needs.items()}
        bundles[name] = bundle
        if has_tasks:
            tasks[name] = running
    return bundles, tasks


def reversed_order(result):
    """The same result, with its buyers and goods listed backwards."""
    columns = ("goods", "prices", "sold", "buyers", "spent", "kept", "utilities", "regrets")
    backwards = replace(result, **{column: getattr(result, column)[::-1] for column in columns})
    return allocating(backwards, {buyer: result.bundle(buyer) for buyer in result.buyers}, result.tasks)
