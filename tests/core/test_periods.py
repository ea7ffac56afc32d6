"""Which period a time falls in."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from market_core.period import Period, period_after, rounded_down

HOUR = timedelta(hours=1)


def at(hour, minute=0):
    return datetime(2027, 3, 3, hour, minute, tzinfo=UTC)  # a Wednesday


NINE_TO_TEN = Period(7, at(9), at(10))


@pytest.mark.parametrize(
    ("now", "length", "expected"),
    [
        (at(9, 59), HOUR, None),
        (at(2), HOUR, None),
        (at(10), HOUR, Period(8, at(10), at(11))),
        (at(10, 59), HOUR, Period(8, at(10), at(11))),
        (at(13, 5), HOUR, Period(11, at(13), at(14), missed_before=3)),
        (at(10, 5), 4 * HOUR, Period(8, at(10), at(12))),
        (at(12, 5), 4 * HOUR, Period(9, at(12), at(16), missed_before=1)),
        (at(10, 31), HOUR / 4, Period(10, at(10, 30), at(10, 45), missed_before=2)),
    ],
)
def test_the_period_after_another(now, length, expected):
    assert period_after(NINE_TO_TEN, now, length) == expected


def test_days_begin_at_midnight_and_weeks_on_monday():
    assert rounded_down(at(9), timedelta(days=1)) == at(0)
    assert rounded_down(at(9), timedelta(weeks=1)) == datetime(2027, 3, 1, tzinfo=UTC)


@pytest.mark.parametrize("seed", range(20))
def test_a_number_stands_for_the_same_span_whichever_periods_were_missed(seed):
    rng = random.Random(seed)
    length = timedelta(microseconds=rng.randrange(10_000, 10**10))
    first = period = period_after(NINE_TO_TEN, at(10) + 2 * length, length)
    now = first.start
    for _ in range(200):
        now += length * rng.uniform(-3, 4)
        if following := period_after(period, now, length):
            assert following.start <= now < following.end == following.start + length
            assert following.start == first.start + (following.number - first.number) * length
            assert following.number - period.number - 1 == following.missed_before >= 0
            period = following
    assert period.number > first.number + 20
