"""report.html: one file that says what happened, who gets what, and why."""

import numpy as np

from coordinator.observer import pages, wording
from coordinator.observer.charts import charts_of
from coordinator.observer.digest import Digest
from coordinator.observer.history import Snapshot
from coordinator.observer.reasons import Reasons
from market_core.buyers.holding import Rule
from market_core.errors import InputError
from market_core.market import Market
from market_core.result import Result

# These keep the file small, whatever the size of the market.
_WHOLE_TABLE = 300  # rows; a longer table is cut to its leading ones
_LEADING_ROWS = 100
_PURCHASES = 8
_CHOICES_IN_ALL = 2_000
_FEWEST_CHOICES = 8
_UNSETTLED = 20
_OPEN_BUYERS = 6  # in a market this small, every buyer's reasons start unfolded


def report_html(result: Result, snapshot: Snapshot, market: Market | None) -> str:
    digest = Digest(result, market, snapshot.is_the_papers)
    buyers = digest.buyers(_room(len(result.buyers)), _PURCHASES)
    reasons, without_reasons = _reasons(market, digest)
    most_choices = max(_CHOICES_IN_ALL // max(len(buyers), 1), _FEWEST_CHOICES)
    charts = charts_of(snapshot, result.tolerance)
    price_lines = [line for chart in charts["charts"] if chart["name"] == "prices" for line in chart["series"]]
    return pages.render(
        "report",
        result=result,
        headline=wording.headline(result),
        verdict=wording.verdict(result, digest.is_the_papers),
        rule=wording.rule_in_words(result),
        is_the_papers=digest.is_the_papers,
        has_reserves=market is not None and bool(market.reserves.any()),
        unsettled=digest.unsettled(_UNSETTLED),
        missing_goods=wording.some_of(result.missing_goods[:_UNSETTLED], len(result.missing_goods)),
        charts=charts,
        rounds_undone=snapshot.rounds_undone,
        colours={line["label"]: colour for colour, line in enumerate(price_lines)},
        digits=digest.digits,
        money=wording.amount(float(digest.spent.sum()), digest.digits if result.kept.any() else wording.EXACT_DIGITS),
        goods=digest.goods(_room(len(result.goods))),
        buyers=[(buyer, reasons.of(buyer.position, most_choices) if reasons else None) for buyer in buyers],
        unfolded=len(buyers) <= _OPEN_BUYERS,
        gains=_gains(reasons, result) if reasons else "",
        without_reasons=without_reasons,
    )


def _room(count: int) -> int:
    return count if count <= _WHOLE_TABLE else _LEADING_ROWS


def _reasons(market: Market | None, digest: Digest) -> tuple[Reasons | None, str]:
    """The buyers' reasons, or why there are none."""
    if market is None:
        return None, "the buyers' values never leave them, and this observer was not given the market"
    if wording.is_blank(digest.result):
        return None, "no bids stood"
    try:
        return Reasons(market, digest), ""
    except InputError as error:
        return None, str(error)


def _gains(reasons: Reasons, result: Result) -> str:
    if not len(reasons.gains):
        return ""
    least, middle, most = (reasons.worded(float(pick(reasons.gains))) for pick in (np.min, np.median, np.max))
    if least == most:
        return f"It is {least} for every buyer{'' if reasons.all_have_gains else ' that has one'}."
    spread = f"It runs from {least} to {most}; the median is {middle}."
    may_lose = result.limits_bind and result.rule == Rule.NASH and reasons.gains.min() < -0.005
    return f"{spread} Under the rule nash, a buyer at a limit can do worse than its share." if may_lose else spread
