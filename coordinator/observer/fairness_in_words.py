"""The verdict of the audit of fairness, in one line."""

import math

import numpy as np

from coordinator.observer.wording import amount, is_blank, label, plural
from market_core.arrays import Floats
from market_core.buyers.holding import Rule
from market_core.fairness import Fairness
from market_core.result import Result

_SLIGHT = 0.1  # less envy than this reads better as a percentage than as a ratio


def fairness_verdict(result: Result) -> str:
    """Empty if the result has no audit, or nothing was handed out."""
    if result.fairness is None or is_blank(result):
        return ""
    sentences = _of_fractions(result, result.fairness)
    if result.whole_fairness is not None:
        sentences += _of_whole_units(result, result.whole_fairness)
    return " ".join(sentence for sentence in sentences if sentence)


def _of_fractions(result: Result, fairness: Fairness) -> list[str]:
    losers = _count(-fairness.gains)
    shares = f"{plural(losers, 'buyer')} would do better with a proportional share of every good." if losers else ""
    if not _count(fairness.envy):
        nor_shares = (
            "" if losers or fairness.left_out else ", or would do better with a proportional share of every good"
        )
        return [f"No {_buyer(fairness)} envies another{nor_shares}.", shares, fairness.left_out]
    # The other rule does not help with envy that is left because the market stopped short.
    is_the_rule = result.converged and result.rule == Rule.NASH and result.limits_bind
    remedy = "With solve --rule equilibrium there is no such envy." if is_the_rule else ""
    return [f"{_envious(result, fairness)}: {_worst_case(result, fairness)}.", remedy, shares, fairness.left_out]


def _of_whole_units(result: Result, fairness: Fairness) -> list[str]:
    where = "In whole units" if result.lottery is None else "In this draw"
    average = "" if result.lottery is None else "A draw is fair on average, not each time."
    if not _count(fairness.envy):
        return [f"{where}, no {_buyer(fairness)} envies another.", fairness.left_out, average]
    extent, beyond = "", fairness.envy_beyond_one_unit
    if beyond is not None and _count(beyond):
        extent = f", {_count(beyond):,} by more than one unit"
    elif beyond is not None and not np.isnan(beyond).any():
        extent = ", but never by more than one unit"
    envy = f"{where}, {_envious(result, fairness)}{extent}: {_worst_case(result, fairness)}."
    return [envy, fairness.left_out, average]


def _envious(result: Result, fairness: Fairness) -> str:
    count = _count(fairness.envy)
    return f"{count:,} of {plural(len(result.buyers), 'buyer')} {'envies' if count == 1 else 'envy'} another"


def _worst_case(result: Result, fairness: Fairness) -> str:
    buyer = int(np.nanargmax(fairness.envy))
    other, envy = int(fairness.envied[buyer]), float(fairness.envy[buyer])
    who, bundle = label(result.buyers[buyer]), f"the bundle of {label(result.buyers[other])}"
    opening = "at worst, " if _count(fairness.envy) > 1 else ""
    if math.isinf(envy):
        return f"{opening}{who} gets nothing of use, and would rather have {bundle}"
    if not math.isclose(*(result.spent + result.kept)[[buyer, other]]):
        bundle += ", scaled to its own budget,"
    by = f"{amount(100 * envy, 2)}% above" if envy < _SLIGHT else f"at {amount(1 + envy, 3)} times"
    return f"{opening}{who} values {bundle} {by} its own"


def _buyer(fairness: Fairness) -> str:
    return "buyer that was examined" if np.isnan(fairness.envy).any() else "buyer"


def _count(amounts: Floats) -> int:
    """Of those that are positive."""
    return int(np.count_nonzero(amounts > 0))
