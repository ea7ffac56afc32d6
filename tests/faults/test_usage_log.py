"""The stored usage of a year of results, against the results themselves."""

import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from coordinator.membership.terms import Terms
from coordinator.storage.checkpoint import Checkpoint
from coordinator.storage.records import Carryover, Save
from coordinator.storage.store import Store
from fisher_market import solve
from market_core.period import Period, period_after, rounded_down
from market_core.result_columns import whole_by_name
from market_wire.refusal import Refusal
from tests.support.usage import HOUR, added_up, assert_usage_is

START, DAY = datetime(2027, 1, 1, 9, 17, tzinfo=UTC), timedelta(days=1)
TERMS = Terms({}, {})
SOLVED = [
    solve({"ann": {"gpu": 2, "cpu": 1}, "bob": {"gpu": 1, "cpu": 1}}, budgets=[3, 1], supplies=[3, 5]),
    solve({"cat": {"tpu": 1, "gpu": 3}, "ann": {"gpu": 1}}, supplies=[4, 7]),
    solve({"bob": {"cpu": 1}}, budgets=5),
]


def publish(store, rng, times, every=None):
    """A result at each of these times, or for each of their periods."""
    results, period = [], Period(0, START - HOUR, START)
    for time in times:
        if every and not (following := period_after(period, time, every)):
            continue
        period, result = following if every else None, rng.choice(SOLVED)
        whole = whole_by_name(result, result.units.round())
        results.append(
            replace(result, number=len(results) + 1, published_at=time, period=period, whole=whole, carries_over=True)
        )
        store.save(Save(Checkpoint.empty(TERMS.market(()), 0), [], results[-1], Carryover()))
    return results


def irregular_times(rng, count):
    """In bursts, with quiet hours and weeks between them."""
    time = START
    for _ in range(count):
        yield time
        time += timedelta(seconds=rng.choice([*[300] * 10, *[7200] * 5, 2e6]) * rng.random())


def records(store):
    return store._database.run("SELECT count(*) FROM usage")[0][0]


@pytest.mark.parametrize("every", [None, HOUR / 6, HOUR * 1.5], ids=str)
@pytest.mark.parametrize("keep", [None, 5, 20 * DAY], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_any_span_is_added_up_exactly_or_refused_for_a_cut_in_a_pruned_total(seed, keep, every):
    rng = random.Random(seed)
    with Store.open(None, live=True, fingerprint=None, keep=keep) as store:
        results = publish(store, rng, irregular_times(rng, 300), every)
        now, refused = results[-1].published_at + HOUR / 7, 0
        assert now - START > 100 * DAY
        assert_usage_is(store.usage(None, None, (), now), added_up(results, START, now))

        def near_a_result(among):
            return min(rng.choice(among).published_at + timedelta(seconds=rng.uniform(-600, 600)), now)

        for _ in range(25):
            since, until = sorted(near_a_result(rng.choice([results, results[-5:]])) for _ in range(2))
            try:
                assert_usage_is(store.usage(since, until, (), now), added_up(results, since, until))
            except Refusal:
                refused += 1
            for length, oldest in ((DAY, START), (HOUR, now - 60 * DAY)):
                whole = [rounded_down(max(time, oldest), length) for time in (since, until)]
                assert_usage_is(store.usage(*whole, (), now), added_up(results, *whole))
    assert refused == 0 or keep is not None


def test_a_time_among_the_kept_results_is_exact_though_earlier_ones_of_its_hour_are_pruned():
    with Store.open(None, live=True, fingerprint=None, keep=3) as store:
        results = publish(store, random.Random(0), [START + minute * HOUR / 60 for minute in range(10)])
        now, kept, pruned = START + HOUR / 2, START + HOUR * 7.5 / 60, START + HOUR * 2.5 / 60
        assert_usage_is(store.usage(None, kept, (), now), added_up(results, START, kept))
        assert_usage_is(store.usage(kept, None, (), now), added_up(results, kept, now))
        with pytest.raises(Refusal, match="from 2027-01-01T09:17:00Z to 2027-01-01T09:26:00Z have been pruned"):
            store.usage(pruned, None, (), now)


def test_a_year_of_pruned_hours_takes_a_record_a_day_and_a_long_quiet_takes_three():
    with Store.open(None, live=True, fingerprint=None, keep=2) as store:
        publish(store, random.Random(0), [START + hour * 4 * HOUR for hour in range(6 * 365)], 4 * HOUR)
        assert records(store) < 365 + 62 * 6
    with Store.open(None, live=True, fingerprint=None) as store:
        publish(store, random.Random(0), [START, START + 3000 * DAY])
        assert records(store) == 3


def test_missed_periods_are_not_charged_and_are_said_to_be_missing():
    with Store.open(None, live=True, fingerprint=None) as store:
        publish(store, random.Random(0), [START + HOUR, START + 5 * HOUR], HOUR)
        usage = store.usage(None, None, ["ann"], START + 9 * HOUR)
    assert (usage.hours, usage.since.hour, {row.buyer for row in usage.rows}) == (2, 10, {"ann"})
    assert usage.warnings == ("No result held for 6.28 hours of this span, since some periods got none.",)
