"""Seeded markets that aim at the solver's weak spots. Some are large enough for screening and conjugate gradients."""

import numpy as np

from tests.support.markets import KINDS

SHAPES = ("ties", "degenerate", "near ties", "extreme", "chain", "rank one", "steep ces", "whole caps", "plain")


def hard_document(seed, shape=None, large=None):
    """The content of a market file. One seed in five gives a large market."""
    rng = np.random.default_rng([seed, 1])
    shape = shape or SHAPES[seed % len(SHAPES)]
    large = seed % 5 == 0 if large is None else large
    buyer_count, good_count = rng.integers(200, 500, 2) if large else rng.integers(2, 40, 2)
    if shape in ("degenerate", "near ties"):
        return planted(rng, buyer_count, good_count, 10 ** rng.uniform(-13, -5) if shape == "near ties" else 0)[0]
    whole = shape in ("ties", "whole caps", "rank one")
    kinds = KINDS if rng.random() < 0.5 else [KINDS[rng.integers(len(KINDS))]]
    quality = rng.integers(1, 6, good_count)

    def number():
        if shape == "extreme":
            return float(10 ** rng.uniform(-6, 6))
        return float(rng.integers(1, 4)) if whole else float(rng.lognormal())

    def buyer(index):
        if shape == "chain":
            wanted = sorted({index % good_count, (index + 1) % good_count})
        else:
            wanted = rng.choice(good_count, min(good_count, rng.integers(1, 20)), replace=False)
        values = {f"g{good}": float(quality[good]) if shape == "rank one" else number() for good in wanted}
        kind = "capped" if shape == "whole caps" else "ces" if shape == "steep ces" and index % 2 else rng.choice(kinds)
        spec = {"budget": number(), "values": values}
        if kind == "ces":
            steep = rng.choice([1e-4, 0.01, 0.99, 0.9999, 1 - 1e-8])
            spec["rho"] = float(steep if shape == "steep ces" else rng.uniform(0.1, 0.95))
        elif kind == "quasi-linear" or (kind == "capped" and rng.random() < 0.2):
            spec["keeps_money"] = True
        if kind == "capped":
            spec["values"] = {good: steps(value, spec["budget"]) for good, value in values.items()}
        return spec

    def steps(value, budget):
        shares = rng.integers(1, 4, rng.integers(1, 4)) / (4 if whole else 10)
        if shape == "extreme":
            shares *= 10 ** rng.uniform(-6, 0, len(shares))
        return [{"value": value / (step + 1), "cap": float(share * budget)} for step, share in enumerate(shares)]

    goods = {f"g{good}": {"supply": 1.0 if whole else number()} for good in range(good_count)}
    return {"goods": goods, "buyers": {f"b{index}": buyer(index) for index in range(buyer_count)}}


def planted(rng, buyer_count, good_count, noise=0.0):
    """A market built around whole-number prices, and those prices. Many best buys get no money: degenerate ties."""
    bids = np.zeros((buyer_count, good_count))
    bids[np.arange(buyer_count), rng.integers(good_count, size=buyer_count)] += rng.integers(1, 4, buyer_count)
    bids[rng.integers(buyer_count, size=good_count), np.arange(good_count)] += rng.integers(1, 4, good_count)
    prices = bids.sum(axis=0)
    tied = (bids > 0) | (rng.random(bids.shape) < rng.uniform(0.2, 2) / good_count)
    worse = (rng.random(bids.shape) < 10 / good_count) * rng.uniform(0.5, 0.999, bids.shape)
    values = np.where(tied, 1.0, worse) * prices * rng.integers(1, 8, (buyer_count, 1))
    values *= 1 + noise * rng.standard_normal(bids.shape)
    buyers = {
        f"b{index}": {"budget": float(budget), "values": {f"g{good}": float(row[good]) for good in row.nonzero()[0]}}
        for index, (budget, row) in enumerate(zip(bids.sum(axis=1), values, strict=True))
    }
    return {"goods": {f"g{good}": {} for good in range(good_count)}, "buyers": buyers}, prices
