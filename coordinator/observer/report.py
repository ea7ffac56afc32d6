"""report.html: one file that says who gets what and at which prices, whether that is fair, and how it was found."""

import contextlib
from typing import Any

import numpy as np

from coordinator.observer import pages, wording
from coordinator.observer.charts import charts_of
from coordinator.observer.columns import Columns
from coordinator.observer.digest import Digest
from coordinator.observer.fairness_in_words import fairness_verdict
from coordinator.observer.history import Snapshot
from coordinator.observer.numbering import Numbering
from coordinator.observer.reasons import reasons_of
from coordinator.observer.report_data import buyers_of, goods_of
from coordinator.observer.timetable import timetable_of
from market_core.arrays import Floats
from market_core.audit import audited
from market_core.buyers.population import Population
from market_core.errors import InputError
from market_core.market import Market
from market_core.result import Result

_MOST_BUYERS = 200_000  # that can be looked up; this keeps the file small enough for a browser
_IN_MARKET_ORDER = 300  # a longer list starts with its largest
_UNSETTLED = 20


def report_html(result: Result, snapshot: Snapshot, market: Market | None, population: Population | None = None) -> str:
    result = _with_audit(result, market)
    digest = Digest(result, market, snapshot.is_the_papers, population)
    numbering = Numbering(result, np.array(_ranked(digest.spending)[:_MOST_BUYERS], dtype=np.intp))
    reasons, without_reasons = _reasons(digest, numbering)
    charts = charts_of(snapshot, result.tolerance)
    data = {
        "buyers": buyers_of(digest, numbering),
        "goods": goods_of(digest, _ranked(digest.prices)),
        "reasons": reasons,
        "timetable": timetable_of(result, numbering) if result.schedule else None,
        "charts": charts,
        "names": numbering.names(),  # last, since the others number what they mention
    }
    return pages.render(
        "report",
        has_charts=bool(charts["rounds"]),
        **_summary(digest),
        result=result,
        digest=digest,
        data=data,
        in_market_order=_IN_MARKET_ORDER,
        without_reasons=without_reasons,
        has_reserves=market is not None and bool(market.reserves.any()),
        rounds_undone=snapshot.rounds_undone,
    )


def _with_audit(result: Result, market: Market | None) -> Result:
    if market is not None and result.fairness is None and not wording.is_blank(result):
        with contextlib.suppress(InputError):  # it is not this result's market, as the page will say
            return audited(market, result)
    return result


def _ranked(sizes: Floats) -> list[int]:
    return list(range(len(sizes))) if len(sizes) <= _IN_MARKET_ORDER else np.argsort(-sizes, kind="stable").tolist()


def _summary(digest: Digest) -> dict[str, Any]:
    result = digest.result
    buyers, goods = wording.plural(len(result.buyers), "buyer"), wording.plural(len(result.goods), "good")
    money_digits = digest.digits if result.kept.any() else wording.EXACT_DIGITS
    return {
        "title": f"Dividing {goods} among {buyers}" if result.converged else wording.headline(result),
        "headline": wording.headline(result),
        "publication": wording.publication(result) if result.number > 1 or result.period else "",
        "verdict": wording.verdict(result, digest.is_the_papers),
        "fairness": fairness_verdict(result),
        "rule": wording.rule_in_words(result),
        "money": wording.amount(float(digest.spent.sum()), money_digits),
        "unsettled": digest.unsettled(_UNSETTLED),
        "missing_goods": wording.some_of(result.missing_goods[:_UNSETTLED], len(result.missing_goods)),
    }


def _reasons(digest: Digest, numbering: Numbering) -> tuple[Columns | None, str]:
    """The buyers' reasons, or why there are none."""
    if digest.market is None or digest.population is None:
        return None, "the buyers' values never leave them, and this report was made without the market"
    if wording.is_blank(digest.result):
        return None, "no bids stood"
    try:
        return reasons_of(digest.market, digest.population, digest, numbering), ""
    except InputError as error:
        return None, str(error)
