"""The definition of equilibrium, in plain loops that share nothing with the product.

Where the shared data is at hand, its own checker must agree too.
"""

import functools
import math
import os
import runpy
from pathlib import Path

from tests.support.markets import options_of

ROUNDING = 1e-10


@functools.cache
def shared_checker():
    script = Path(os.environ.get("FISHER_MARKET_DATA", "no data")).parent / "check_result.py"
    return (
        runpy.run_path(str(script))["worst_error"] if "FISHER_MARKET_DATA" in os.environ and script.exists() else None
    )


def assert_equilibrium(market, result, tolerance=1e-6):
    """Both arguments are documents: the content of a market file and of result.json, which names the rule."""
    assert_definition(market, result, tolerance)
    if checker := shared_checker():
        error, where = checker(market, result)
        assert error <= tolerance + ROUNDING, f"{where}: {error:.2e}"


def assert_definition(market, result, tolerance):
    bound, rule = tolerance + ROUNDING, result.get("rule", "nash")
    terms = {good: market.get("goods", {}).get(good, {}) for good in result["goods"]}
    supplies = {good: spec.get("supply", 1) for good, spec in terms.items()}
    prices = {good: entry["price"] for good, entry in result["goods"].items()}
    assert set(result["buyers"]) == set(market["buyers"])
    sold = dict.fromkeys(prices, 0.0)
    for name, buyer in market["buyers"].items():
        bundle = result["buyers"][name]["allocation"]
        for good, units in bundle.items():
            assert units >= 0, f"{name} holds a negative amount of {good}"
            sold[good] += units
        spending = {good: units * prices[good] for good, units in bundle.items()}
        assert sum(spending.values()) <= buyer.get("budget", 1) * (1 + bound), f"{name} overspends"
        if has_limits(buyer):
            assert_within_limits(name, buyer, result["buyers"][name], bound)
            regret = limited_regret(buyer, result["buyers"][name], prices, supplies, rule)
        elif "shares" in buyer or buyer.get("rho", 1) < 0:
            regret = complements_regret(buyer, bundle, prices, supplies)
        else:
            regret = regret_of(buyer, spending, prices, supplies)
        assert regret <= bound, f"{name} has regret {regret}"

    buyers = market["buyers"].values()
    may_be_left = any(map(has_limits, buyers)) or any(spec.get("reserve") for spec in terms.values())
    least_budget = min(filter(None, (buyer.get("budget", 1) for buyer in buyers)), default=1)
    for good, units in sold.items():
        supply, price, reserve = supplies[good], prices[good], terms[good].get("reserve", 0)
        if not may_be_left:
            assert math.isclose(units, supply if price else 0, rel_tol=bound), f"{good} does not clear"
            continue
        assert units <= supply * (1 + bound), f"{good} is oversold"
        assert not supply or price >= reserve * (1 - bound), f"{good} is priced below its reserve"
        left = supply - units  # it must be a negligible share, or cost next to nothing above the reserve
        assert left <= bound * supply or left * (price - reserve) <= bound * least_budget, f"{good} does not clear"


def has_limits(buyer):
    return bool(buyer.keys() & {"max_units", "max_each", "needs", "tasks"})


def assert_within_limits(name, buyer, entry, bound=ROUNDING):
    """What holds in every result, even one that stopped short. `entry` is the buyer's part of result.json."""
    options, counts = options_of(buyer), counts_of(buyer, entry)
    assert sum(counts.values()) <= buyer.get("max_units", math.inf) * (1 + 1e-12), f"{name} passes its max_units"
    needed = dict.fromkeys(entry["allocation"], 0.0)
    for option, count in counts.items():
        assert option in options, f"{name} has no use for {option}"
        assert 0 <= count <= options[option].most * (1 + 1e-12), f"{name} passes its max_each on {option}"
        for good, need in options[option].needs.items():
            needed[good] = needed.get(good, 0.0) + count * need
    for good, units in needed.items():
        held = entry["allocation"].get(good, 0)
        assert math.isclose(held, units, rel_tol=bound), f"{name} holds {held} of {good}, but needs {units}"


def counts_of(buyer, entry):
    return entry.get("tasks", {}) if buyer.keys() & {"needs", "tasks"} else entry["allocation"]


def limited_regret(buyer, entry, prices, supplies, rule):
    budget, max_units, counts = buyer.get("budget", 1), buyer.get("max_units", math.inf), counts_of(buyer, entry)
    menu, utility, spent = [], 0.0, 0.0
    for name, option in options_of(buyer).items():
        cost = sum(need * prices[good] for good, need in option.needs.items())
        most = min(option.most, max_units, budget / cost if cost else math.inf) if budget else 0
        if option.value and most and all(supplies[good] for good, need in option.needs.items() if need):
            menu.append((option.value, cost, most))
            utility += option.value * counts.get(name, 0)
            spent += cost * counts.get(name, 0)
        elif counts.get(name):
            return math.inf
    if not menu:
        return 0.0
    if not utility or any(most == math.inf for _, _, most in menu):
        return math.inf
    if rule == "nash":  # B·log(utility) − spending is concave, so its tangent at this bundle bounds any improvement
        other_utility, other_spent = best_bundle(menu, max_units, utility / budget)
        return other_utility / utility - 1 - (other_spent - spent) / budget
    assert rule == "equilibrium"
    return 1 - utility / best_affordable(menu, max_units, budget)


def best_bundle(menu, max_units, worth_of_money):
    """The utility and cost of the bundle within the limits that has the most utility less the worth of its cost."""
    utility = spent = 0.0
    for value, cost, most in sorted(menu, key=lambda item: worth_of_money * item[1] - item[0]):
        units = min(most, max_units) if value > worth_of_money * cost else 0
        utility, spent, max_units = utility + units * value, spent + units * cost, max_units - units
    return utility, spent


def best_affordable(menu, max_units, budget):
    """Mix a bundle that is too dear with one that is not, and replace one of them while any lies above their chord."""
    cheap, dear = (0.0, 0.0), best_bundle(menu, max_units, 0.0)
    if dear[1] <= budget:
        return dear[0]
    best = 0.0
    for _ in range(100):
        slope = (dear[0] - cheap[0]) / (dear[1] - cheap[1])
        best = max(best, cheap[0] + slope * (budget - cheap[1]))
        if (found := best_bundle(menu, max_units, slope)) in (cheap, dear):
            break
        cheap, dear = (found, dear) if found[1] <= budget else (cheap, found)
    return best


def complements_regret(buyer, bundle, prices, supplies):
    """Of a buyer with `shares`, or with `rho` below 0."""
    weights = {good: weight for good, weight in buyer.get("shares", buyer.get("values", {})).items() if weight}
    budget = buyer.get("budget", 1)
    if not (budget and weights and all(supplies[good] for good in weights)):
        return math.inf if any(bundle.values()) else 0.0
    if not all(prices[good] and bundle.get(good) for good in weights):
        return math.inf
    if "shares" in buyer:
        shares = {good: weight / sum(weights.values()) for good, weight in weights.items()}
        return 1 - math.prod((bundle[good] * prices[good] / budget / share) ** share for good, share in shares.items())
    rho = buyer["rho"]
    got = power_sum([weight * bundle[good] for good, weight in weights.items()], rho)
    return 1 - got / budget / power_sum([weight / prices[good] for good, weight in weights.items()], rho / (1 - rho))


def power_sum(numbers, power):
    """(Σ number^power)^(1/power) for a negative power, without overflow."""
    least = min(numbers)
    return least * sum((number / least) ** power for number in numbers) ** (1 / power)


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
