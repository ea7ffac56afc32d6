"""What the charts show, as plain data for assets/charts.js. The report and the live page share them."""

import math
from collections.abc import Iterable
from typing import Any

from coordinator.observer.history import Point, Snapshot
from coordinator.observer.wording import label, moment
from market_core.finish_step import FinishStep

_CHARTED_GOODS = 8
_LINEAR_PRICE_SPREAD = 30  # prices further apart than this need a log axis
_FREE = 1e-5  # where goods may be free, a price that falls to this share of its peak is drawn as 0
_ROUNDING = 1e-16  # a smaller measure is zero, which a log axis cannot show

Chart = dict[str, Any]


def charts_of(snapshot: Snapshot, tolerance: float) -> dict[str, Any]:
    points = snapshot.points
    if not points:
        return {"rounds": [], "charts": []}
    charts = [_gap_chart(snapshot), _regret_chart(points, tolerance), _price_chart(snapshot)]
    if "phi_gap" in points[-1].row:
        charts.append(_reference_chart(points))
    marks = [step.name.lower() if (step := FinishStep(int(point.row["finish_step"]))) else "" for point in points]
    if any(marks):
        charts[0]["note"] += " The shaded rounds are those of the exact finish."
    return {"rounds": [point.row["round"] for point in points], "marks": marks, "charts": charts}


def results_chart(snapshot: Snapshot) -> dict[str, Any]:
    """The prices of the latest results, in the form of `charts_of`."""
    published = snapshot.published
    if not (snapshot.result and published and (last := published[-1].prices)):
        return {"rounds": [], "charts": []}
    dearest = set([*last][:_CHARTED_GOODS])
    goods = [good for good in snapshot.result.goods if good in dearest]  # so that it has one colour in every chart
    prices = [last[good] for good in goods if last[good] > _FREE * max(last.values())]
    log = bool(prices) and max(prices) > _LINEAR_PRICE_SPREAD * min(prices)
    floor = _FREE * max(prices) if log else -math.inf
    series = [_series(label(good), (each.prices.get(good, math.nan) for each in published), floor) for good in goods]
    note = "Money for one unit" + (f", for the {len(goods)} dearest goods." if len(last) > len(goods) else ".")
    chart = {"name": "results", "title": "Prices across results", "note": note, "log": log, "series": series}
    marks = [moment(each.published_at) if each.published_at else "" for each in published]
    return {"rounds": [each.number for each in published], "marks": marks, "charts": [chart | {"across": "result"}]}


def _gap_chart(snapshot: Snapshot) -> Chart:
    points, log_mn = snapshot.points, snapshot.log_mn
    series = _measures(points, {"gap": "gap", "phi_gap": "true φ − φ*"})
    chart = {"name": "gap", "title": "Distance from the optimum", "log": True}
    if not snapshot.is_the_papers:
        note = "The gap is a proven limit on φ − φ*. The paper's bound does not cover limits, complements or reserves."
        return chart | {"note": note, "series": series}
    note = "The gap is a proven limit on φ − φ*. The paper's log(mn)/t bounds φ − φ* under plain, synchronous PR."
    if log_mn is None and snapshot.latest is not None:
        log_mn = math.log(max(len(snapshot.latest.goods) * snapshot.latest.buyer_count, 1))
        note += " Here m is the number of goods; caps or kept money would raise it."
    bounds = ((log_mn or 0.0) / point.row["round"] if point.row["round"] else math.nan for point in points)
    series.append(_series("log(mn)/t, plain PR's bound", bounds, _ROUNDING, style="guide"))
    return chart | {"note": note, "series": series}


def _regret_chart(points: list[Point], tolerance: float) -> Chart:
    series = _measures(points, {"regret": "regret", "misspend": "misspend", "price_movement": "price movement"})
    if math.isfinite(tolerance):
        series.append(_series("tolerance", [tolerance] * len(points), style="guide"))
    note = "The worst-off buyer in each round. The rounds end when regret and misspend are both within the tolerance."
    return {"name": "regret", "title": "Regret", "note": note, "log": True, "series": series}


def _price_chart(snapshot: Snapshot) -> Chart:
    points = snapshot.points
    last = next((point for point in reversed(points) if point.columns), points[-1])
    goods = sorted(last.columns, key=last.price, reverse=True)[:_CHARTED_GOODS]
    goods.sort(key=last.columns.__getitem__)  # the market's order, so that a good keeps its colour
    floors = dict.fromkeys(goods, 0.0)
    if not snapshot.is_the_papers:
        floors = {good: _FREE * max(point.price(good) for point in points if good in point.columns) for good in goods}
    prices = [last.price(good) for good in goods if last.price(good) > floors[good]]
    log = bool(prices) and max(prices) > _LINEAR_PRICE_SPREAD * min(prices)
    good_count = len(snapshot.latest.goods) if snapshot.latest else 0
    note = "Money for one unit."
    if not goods:
        note = "These rounds came without their prices."
    elif good_count > len(goods):
        note = f"Money for one unit, for {len(goods)} of the dearest among {good_count:,} goods."
    if log and len(prices) < len(goods) and not snapshot.is_the_papers:
        note += " A line ends where its good becomes free."
    floor = 0.0 if log else -math.inf
    series = [
        _series(label(good), [0.0 if (price := point.price(good)) < floors[good] else price for point in points], floor)
        for good in goods
    ]
    return {"name": "prices", "title": "Prices", "note": note, "log": log, "series": series}


def _reference_chart(points: list[Point]) -> Chart:
    labels = {"kl": "KL(p‖p*)", "psi_gap": "ψ − ψ*", "eta": "η, worst price error", "xi": "ξ, mean regret"}
    note = "The paper's other measures, against the solver's equilibrium. Its ζ is the regret."
    series = _measures(points, labels)
    return {"name": "reference", "title": "Against the exact answer", "note": note, "log": True, "series": series}


def _measures(points: list[Point], labels: dict[str, str]) -> list[Chart]:
    """A series for each of these columns that is known in some round. The first is broad, as others often cover it."""
    columns = {column: [point.row.get(column, math.nan) for point in points] for column in labels}
    return [
        _series(labels[column], numbers, _ROUNDING, "line" if place else "broad")
        for place, (column, numbers) in enumerate(columns.items())
        if any(map(math.isfinite, numbers))
    ]


def _series(name: str, numbers: Iterable[float], floor: float = 0.0, style: str = "line") -> Chart:
    values = [float(f"{number:.5g}") if floor < number < 1e300 else None for number in numbers]
    return {"label": name, "values": values, "style": style}
