"""Adds up the usage between two times, from the usage log and the results that are still kept."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from grpc import StatusCode

from coordinator.storage.database import Database
from coordinator.storage.result_log import ResultLog
from coordinator.storage.usage_log import UsageLog
from coordinator.storage.usage_span import HOUR, TOTALS, UsageSpan
from market_core.pair_table import PairTable
from market_core.period import iso_time
from market_core.result import Result
from market_core.usage import Usage, UsageRow
from market_wire.refusal import Refusal

_EARLIEST, _LATEST = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)
_ROUNDING = 1e-10  # of a total, after a subtraction
_SHORTEST_GAP_HOURS = 1e-3 / 3600


def usage_between(
    database: Database, since: datetime | None, until: datetime | None, buyers: Collection[str], now: datetime
) -> Usage:
    """By default it is of every buyer, from the first result until now."""
    results, start, end = ResultLog(database), since or _EARLIEST, until or _LATEST
    totals, hours, began = PairTable.empty(len(TOTALS)), 0.0, now
    for span in _spans(database, results, min(now, end)):  # so a past span gives the same digits whenever it is asked
        began = min(began, span.start)
        for part in _parts(span, results, start, end):
            totals, hours = totals + part.totals, hours + part.hours
    end = max(min(end, now), start)
    warnings = []
    if (upgraded_at := results.upgraded_at()) and start < upgraded_at:
        warnings.append(f"Results from before {iso_time(upgraded_at)} were stored without times, and are not counted.")
    if (gap := (end - max(start, began)) / HOUR - hours) > _SHORTEST_GAP_HOURS:
        warnings.append(f"No result held for {gap:.3g} hours of this span, since some periods got none.")
    return Usage(since or min(began, end), end, hours, _rows(totals, buyers), tuple(warnings))


def _spans(database: Database, results: ResultLog, now: datetime) -> Iterator[UsageSpan]:
    yield from UsageLog(database)
    if (standing := results.get(results.last())) is not None:
        yield UsageSpan.of_result(standing, results.start_of(standing), now)


def _parts(span: UsageSpan, results: ResultLog, since: datetime, until: datetime) -> Iterator[UsageSpan]:
    """Spans that add up to its part between these times."""
    if not span.overlaps(since, until):
        return
    if span.is_steady or (since <= span.start and span.end <= until):
        yield span.part(since, until)
        return
    since, until = max(since, span.start), min(until, span.end)
    if _is_kept_from(since, span, results):
        yield from _from_results(span, results, since, until)
    elif since == span.start and _is_kept_from(until, span, results):
        yield _without(span, list(_from_results(span, results, until, span.end)))
    else:
        reason = (
            f"the results from {iso_time(span.start)} to {iso_time(span.end)} have been pruned, and their usage is "
            "kept only as one total; choose times that do not lie between those two"
        )
        raise Refusal(StatusCode.OUT_OF_RANGE, reason)


def _is_kept_from(time: datetime, span: UsageSpan, results: ResultLog) -> bool:
    first = results.first()
    return first <= span.first_result or (first <= span.last_result and results.start_of(_kept(results, first)) <= time)


def _from_results(span: UsageSpan, results: ResultLog, since: datetime, until: datetime) -> Iterator[UsageSpan]:
    result = _kept(results, max(span.first_result, results.first()))
    while result.number <= span.last_result and (start := results.start_of(result)) < until:
        following = _kept(results, result.number + 1)
        if (held := UsageSpan.of_result(result, start, results.start_of(following))).overlaps(since, until):
            yield held.part(since, until)
        result = following


def _without(span: UsageSpan, parts: list[UsageSpan]) -> UsageSpan:
    rest = sum((part.totals * -1 for part in parts), span.totals)
    is_real = rest.amounts > _ROUNDING * span.totals.amounts_at(rest)
    hours = span.hours - sum(part.hours for part in parts)
    return replace(span, hours=hours, totals=replace(rest, amounts=np.where(is_real, rest.amounts, 0.0)))


def _kept(results: ResultLog, number: int) -> Result:
    result = results.get(number)
    assert result is not None
    return result


def _rows(totals: PairTable, buyers: Collection[str]) -> tuple[UsageRow, ...]:
    has_whole = totals.amounts[:, TOTALS.index("whole_unit_hours")].any()
    own = totals.only(set(buyers or totals.buyers), set(totals.goods))
    pairs = zip(own.pair_buyers.tolist(), own.pair_goods.tolist(), own.amounts.tolist(), strict=True)
    rows = [
        UsageRow(own.buyers[buyer], own.goods[good], unit_hours, whole_hours if has_whole else None, spent)
        for buyer, good, (unit_hours, whole_hours, spent) in pairs
    ]
    return tuple(sorted(rows, key=lambda row: (row.buyer, row.good)))
