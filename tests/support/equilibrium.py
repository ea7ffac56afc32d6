"""The definition of equilibrium, in plain loops that share nothing with the product.

Where the shared data is at hand, its own checker must agree too.
"""

import functools
import math
import os
import runpy
from pathlib import Path

ROUNDING = 1e-10


@functools.cache
def shared_checker():
    script = Path(os.environ.get("FISHER_MARKET_DATA", "no data")).parent / "check_result.py"
    return (
        runpy.run_path(str(script))["worst_error"] if "FISHER_MARKET_DATA" in os.environ and script.exists() else None
    )


def assert_equilibrium(market, result, tolerance=1e-6):
    """Both arguments are documents: the content of a market file and of result.json."""
    bound = tolerance + ROUNDING
    supplies = {good: market.get("goods", {}).get(good, {}).get("supply", 1) for good in result["goods"]}
    prices = {good: entry["price"] for good, entry in result["goods"].items()}
    assert set(result["buyers"]) == set(market["buyers"])
    sold = dict.fromkeys(prices, 0.0)
    for name, buyer in market["buyers"].items():
        bundle = result["buyers"][name]["allocation"]
        for good, units in bundle.items():
            sold[good] += units
        spending = {good: units * prices[good] for good, units in bundle.items()}
        assert sum(spending.values()) <= buyer.get("budget", 1) * (1 + bound), f"{name} overspends"
        assert (regret := regret_of(buyer, spending, prices, supplies)) <= bound, f"{name} has regret {regret}"
    for good, units in sold.items():
        assert math.isclose(units, supplies[good] if prices[good] else 0, rel_tol=bound), f"{good} does not clear"
    if checker := shared_checker():
        error, where = checker(market, result)
        assert error <= bound, f"{where}: {error:.2e}"


def regret_of(buyer, spending, prices, supplies):
    budget, rho = buyer.get("budget", 1), buyer.get("rho", 1)
    offers = [
        (segment["value"] / prices[good] if prices[good] else math.inf, segment.get("cap", math.inf), good)
        for good, value in buyer.get("values", {}).items()
        for segment in (value if isinstance(value, list) else [{"value": value}])
        if segment["value"] > 0 and supplies[good] > 0 and budget > 0
    ]
    if not offers:
        return math.inf if spending else 0.0
    offers.sort(key=lambda offer: -offer[0])
    if rho < 1:
        shares = [(rate / offers[0][0], spending.get(good, 0) / budget) for rate, _, good in offers]
        best = sum(rate ** (rho / (1 - rho)) for rate, _ in shares) ** (1 - rho)
        return 1 - (sum((rate * share) ** rho for rate, share in shares) / best) ** (1 / rho)
    left = dict(spending)
    if buyer.get("keeps_money"):
        offers = sorted([*offers, (1.0, math.inf, None)], key=lambda offer: -offer[0])
        left[None] = max(budget - sum(spending.values()), 0)
    got = best = 0.0
    for rate, cap, good in offers:
        paid, ideal = min(left.get(good, 0), cap), min(budget, cap)
        left[good], budget = left.get(good, 0) - paid, budget - ideal
        got, best = got + rate * paid, best + rate * ideal
    return 1 - got / best
