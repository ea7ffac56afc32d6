"""Why a buyer with limits or tasks takes what it does."""

from market_core.buyers.holding import Rule
from market_core.buyers.kind import Margin


def explain_limits(margin: Margin) -> str:
    limits = [f"its max_units of {margin.max_units}"] if margin.max_units else []
    limits += [f"its max_each on {margin.max_each}"] if margin.max_each else []
    if not limits and margin.budget_binds:
        return "Only its budget binds, so it spends where a unit of money earns the most."
    if not limits:
        return "No limit binds, and it has money left, so it has not settled."
    limits += ["its budget"] if margin.budget_binds else []
    held_back = f"It is held back by {' and by '.join(limits)}."
    if margin.rule == Rule.EQUILIBRIUM:
        return f"{held_back} It takes the most valuable bundle that it can afford within its limits."
    unspent = "" if margin.budget_binds else ", and leaves the rest of its money unspent"
    return f"{held_back} It takes the units with the largest surplus over their cost{unspent}."
