"""Agents with a `bid` method. Each wants so many units of some goods, and pays for them as far as its budget goes."""

import random

from buyer_node.strategy import Bid


def draw_wants(document, seed):
    """For one or two of the market's buyers, the units that they want in place of values."""
    rng = random.Random(f"strategies {seed}")
    names = [name for name, buyer in document["buyers"].items() if buyer.get("values")]
    return {
        name: {
            good: rng.choice([0.2, 0.3, 1.6]) * _supply(document, good) for good in document["buyers"][name]["values"]
        }
        for name in rng.sample(names, min(len(names), rng.randint(1, 2)))
    }


def bid_for(wants, declines):
    def bid(quote):
        if declines:
            return {good: Bid(quote.budget / len(wants), wants[good]) for good in quote.prices}
        return {good: min(wants[good] * price, quote.budget / len(wants)) for good, price in quote.prices.items()}

    return bid


def complaint_about(wants, budget, bundle, prices, supplies, tolerance):
    """Why this bundle is not what the agent wants at these prices, if it is not. More is fine only of a free good."""
    for good, wanted in wants.items():
        if budget and supplies.get(good):
            got, price = bundle.get(good, 0.0), prices[good]
            due = min(wanted, budget / len(wants) / price) if price else wanted
            is_free = price * supplies[good] <= 1e-11 * budget
            if abs(got - due) > 2 * tolerance * supplies[good] and not (is_free and got > due):
                return f"gets {got:g} of {good} at {price:g}, and wants {due:g}"
    return ""


def _supply(document, good):
    return document["goods"][good].get("supply", 1) or 1
