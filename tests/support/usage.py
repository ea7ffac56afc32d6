"""Usage worked out from a list of results, apart from the product's own way."""

from collections import defaultdict
from datetime import timedelta
from itertools import pairwise

import pytest

HOUR = timedelta(hours=1)


def start_of(result):
    return result.period.start if result.period else result.published_at


def added_up(results, since, until):
    """For each buyer and good: unit-hours, whole unit-hours and money. The last result holds until `until`."""
    totals = defaultdict(lambda: [0.0, 0.0, 0.0])
    for result, replaced_at in zip(results, [*map(start_of, results[1:]), until], strict=True):
        end = min(replaced_at, until, result.period.end if result.period else until)
        if (held := end - max(start_of(result), since)) <= timedelta():
            continue
        paid = held / (result.period.end - result.period.start if result.period else HOUR)
        for buyer in result.buyers:
            for good, units in result.bundle(buyer).items():
                whole = result.whole[buyer].get(good, 0) if result.whole else 0
                for column, amount in enumerate(
                    (units * (held / HOUR), whole * (held / HOUR), units * result.price(good) * paid)
                ):
                    totals[buyer, good][column] += amount
    return totals


def assert_usage_is(usage, expected):
    found = {(row.buyer, row.good): [row.unit_hours, row.whole_unit_hours or 0.0, row.spent] for row in usage.rows}
    for pair in {*found, *expected}:
        got, due = found.get(pair, [0.0] * 3), expected.get(pair, [0.0] * 3)
        assert got == pytest.approx(due, rel=1e-8, abs=1e-12), f"{pair} has {got}, and is due {due}"


def assert_periods_follow(results):
    """None is repeated, and each gap, in numbers and in time, is owned up to."""
    for before, after in pairwise(results):
        last, period = before.period, after.period
        assert period.number == last.number + 1 + period.missed_before, f"{period} follows {last}"
        assert last.end <= period.start < period.end, f"{period} overlaps {last}"
        assert (period.start > last.end) == (period.missed_before > 0), f"{period} hides a gap after {last}"
