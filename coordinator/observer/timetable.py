"""A schedule as spans, for assets/timetable.js. In a span, a buyer keeps the same units of one good or task."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from coordinator.observer.columns import Columns, RowsByBuyer, rounded
from coordinator.observer.numbering import Numbering
from coordinator.observer.wording import WHOLE_DIGITS
from market_core.result import Result
from market_core.result_columns import Amounts

# The timetable ends before the period that would pass either bound.
_MOST_SPANS = 200_000
_MOST_CHANGES_EACH = 500  # of one buyer's bundle; more could not be told apart on a screen

Span = tuple[int, int, float, int, int]  # the buyer's place, the item, the units, and the first and the last period


def timetable_of(result: Result, numbering: Numbering) -> Columns:
    """The spans of the first `periods` periods, which count from 1."""
    spans: list[Span] = []
    running: dict[str, dict[tuple[int, float], int]] = {}  # buyer -> (item, units) -> the span's first period
    begun, changes, periods = 0, Counter[str](), 0

    def change(buyer: str, bundle: list[tuple[int, float]], period: int) -> None:
        before = running.get(buyer, {})
        running[buyer] = {held: before.pop(held, period) for held in bundle}
        spans.extend((numbering.place(buyer), *held, first, period - 1) for held, first in before.items())

    for period, bundles in enumerate(_changed_bundles(result, numbering), start=1):
        begun += sum(held not in running.get(buyer, ()) for buyer, bundle in bundles.items() for held in bundle)
        changes.update(bundles.keys())
        if period > 1 and (begun > _MOST_SPANS or any(changes[buyer] > _MOST_CHANGES_EACH for buyer in bundles)):
            break
        for buyer, bundle in bundles.items():
            change(buyer, bundle, period)
        periods = period
    for buyer in list(running):
        change(buyer, [], periods + 1)

    places, items, units, firsts, lasts = np.array(spans, dtype=float).reshape(-1, 5).T
    chosen = RowsByBuyer(places.astype(np.intp), [firsts, items], _MOST_SPANS, _MOST_SPANS)
    figures = {"item": items, "units": rounded(units, WHOLE_DIGITS), "first": firsts, "last": lasts}
    return {"periods": periods, "spans": chosen.table(**{name: cells[chosen.rows] for name, cells in figures.items()})}


def _changed_bundles(result: Result, numbering: Numbering) -> Iterator[dict[str, list[tuple[int, float]]]]:
    """For each period, the items and units of the buyers that have other ones than in the period before."""
    nobody: Amounts = {}
    goods, tasks = (nobody, *result.schedule), (nobody, *(result.schedule_tasks or [nobody] * len(result.schedule)))
    for period in range(1, len(goods)):
        changed = {
            buyer
            for before, now in (goods[period - 1 : period + 1], tasks[period - 1 : period + 1])
            for buyer in before.keys() | now.keys()
            if before.get(buyer) != now.get(buyer)
        }
        # Sorted, so that the same result always gives the same file.
        yield {buyer: numbering.items_in(goods[period], tasks[period], buyer) for buyer in sorted(changed)}
