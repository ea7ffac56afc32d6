"""Whole units, schedules and the audit of fairness in the report, in Chromium."""

from dataclasses import replace

import numpy as np
import pytest

import fisher_market
from coordinator.observer import timetable
from coordinator.observer.fairness_in_words import fairness_verdict
from market_core.audit import audited
from market_core.solver import solve_market
from tests.observer.browser import complaints, find, fits, texts, unfold
from tests.observer.feeds import MARKUP
from tests.observer.reports import data_of, rows_of, show
from tests.support.markets import market_of, shared_document

# Each would have one and a half gpus, and cat all the disk.
MARKET = market_of(
    {
        "goods": {"gpu": {"supply": 3}, "disk": {"supply": 2}},
        "buyers": {"ann": {"values": {"gpu": 2}}, "bob": {"values": {"gpu": 1}}, "cat": {"values": {"disk": 1}}},
    }
)
SCHEDULE = (
    {"ann": {"gpu": 2}, "bob": {"gpu": 1}},
    {"ann": {"gpu": 2, "disk": 1}, "bob": {"gpu": 1}},
    {"ann": {"gpu": 1, "disk": 1}},
    {"ann": {"gpu": 2}, "bob": {"disk": 2}},
)
# For each buyer its lanes, and for each bar its text and the periods under its two ends, as drawn.
BARS = """return [...document.querySelectorAll("#timetable .entry")].map(row => [...row.querySelectorAll(".lane")].map(
    lane => [...lane.children].map(bar => {
        const ticks = [...document.querySelectorAll(".ticks span")], {left, right} = bar.getBoundingClientRect();
        const tickAt = (side, x) => ticks.find(tick => Math.abs(tick.getBoundingClientRect()[side] - x) < 1);
        return [bar.textContent, +tickAt("left", left).textContent, +tickAt("right", right).textContent];
    })))"""


@pytest.fixture(scope="module")
def result():
    return solve_market(MARKET)


def whole(ann, bob):
    return {"ann": {"gpu": ann} if ann else {}, "bob": {"gpu": bob}, "cat": {"disk": 2}}


def held_by(buyer, goods, tasks):
    return {name: units for amounts in (goods, tasks) for name, units in amounts.get(buyer, {}).items() if units}


def test_whole_units_come_before_fractional_ones_each_with_its_audit(browser, tmp_path, result):
    show(browser, tmp_path, MARKET, replace(result, whole=whole(1, 2)))
    assert texts(browser, ".entry:first-child :is(.which, .gets)") == ["whole", "1 gpu", "fractional", "1.5 gpu"]
    assert texts(browser, ".whole .gain") == ["0%", "+100%", "+200%"]
    assert texts(browser, ".fractional .gain") == ["+50%", "+50%", "+200%"]
    assert texts(browser, ".whole .envy") == ["bob +100% (none beyond one unit)", "nobody", "nobody"]
    assert texts(browser, ".fractional .envy") == ["nobody"] * 3
    verdict = fairness_verdict(audited(MARKET, replace(result, whole=whole(1, 2))))
    assert texts(browser, "header #fairness") == [verdict]
    assert "lottery" not in texts(browser, "#buyers")[0]
    for width in (920, 700, 360):
        fits(browser, width)
    assert complaints(browser) == []


def test_a_draw_names_its_seed_and_what_it_hands_out(browser, tmp_path, result):
    show(browser, tmp_path, MARKET, replace(result, whole=whole(0, 2), lottery=0))
    assert "drawn by lottery with the seed 0" in texts(browser, "#buyers > .note")[0]
    assert texts(browser, ".whole .gets") == ["nothing", "2 gpu", "2 disk"]
    assert texts(browser, ".whole .envy")[0].startswith("bob  (gets nothing of use itself)")
    assert texts(browser, "#goods td:is([data-heading='Units sold'], [data-heading^='In whole'])") == list("3222")


def test_an_audit_that_came_with_the_result_is_shown_even_without_the_market(browser, tmp_path, result):
    result = audited(MARKET, replace(result, whole=whole(1, 2)))
    unknown = {"envy": np.array([1, np.nan, 0]), "envy_beyond_one_unit": np.array([0.25, np.nan, 0])}
    show(browser, tmp_path, None, replace(result, whole_fairness=replace(result.whole_fairness, **unknown)))
    assert texts(browser, ".whole .envy") == ["bob +100% (+25% beyond one unit)", "not examined", "nobody"]


def test_the_timetable_draws_each_run_of_periods_as_one_bar(browser, tmp_path, result):
    show(browser, tmp_path, MARKET, replace(result, schedule=SCHEDULE))
    assert texts(browser, "h2") == ["Timetable", "Who gets what", "Prices"]
    ann = [[["2 gpu", 1, 2], ["1 gpu", 3, 3], ["2 gpu", 4, 4]], [["1 disk", 2, 3]]]
    for width in (1280, 360):
        fits(browser, width)
        assert browser.execute_script(BARS) == [ann, [[["1 gpu", 1, 2], ["2 disk", 4, 4]]], []]
    unfold(browser, "timetable")
    in_words = ["2 gpu in periods 1–2, 4", "1 disk in periods 2–3", "1 gpu in period 3"]
    assert texts(browser, "#timetable .entry:first-child li") == in_words
    find(browser, "timetable", "disk")
    assert texts(browser, "#timetable .name") == ["ann", "bob"]
    assert complaints(browser) == []


@pytest.mark.parametrize("name", ["limits/cluster", "limits/seats"])
def test_the_page_holds_exactly_the_whole_units_and_the_schedule_of_a_real_market(name):
    market = market_of(shared_document(name))
    result = fisher_market.solve(market, lottery=1, periods=20)
    data = data_of(market, result)
    for place, buyer in enumerate(result.buyers):
        shown = rows_of(data, data["buyers"]["whole"]["holdings"], place, "item", "units")
        assert dict(shown) == pytest.approx(held_by(buyer, result.whole, result.whole_tasks))
        spans = rows_of(data, data["timetable"]["spans"], place, "item", "units", "first", "last")
        for period, goods in enumerate(result.schedule):
            tasks = result.schedule_tasks[period] if result.schedule_tasks else {}
            shown = {item: units for item, units, first, last in spans if first <= period + 1 <= last}
            assert shown == pytest.approx(held_by(buyer, goods, tasks))


def test_thousands_of_periods_cost_only_their_changes(result):
    schedule = (SCHEDULE[0],) * 3_000 + (SCHEDULE[3],) * 2_000
    data = data_of(MARKET, replace(result, schedule=schedule))
    spans = [rows_of(data, data["timetable"]["spans"], buyer, "item", "units", "first", "last") for buyer in (0, 1)]
    assert spans == [[("gpu", 2, 1, 5_000)], [("gpu", 1, 1, 3_000), ("disk", 2, 3_001, 5_000)]]


@pytest.mark.parametrize(("most_spans", "periods"), [(200_000, 500), (5, 2)])
def test_a_restless_schedule_is_cut_and_says_so(browser, tmp_path, result, monkeypatch, most_spans, periods):
    monkeypatch.setattr(timetable, "_MOST_SPANS", most_spans)
    show(browser, tmp_path, MARKET, replace(result, schedule=SCHEDULE[1:3] * 2_000))
    assert f"only the first {periods} periods; schedule.csv has them all" in texts(browser, "#timetable > .note")[0]
    assert browser.execute_script("return Math.max(...DATA.timetable.spans.columns.last)") == periods
    fits(browser, 360)
    assert complaints(browser) == []


def test_tasks_are_drawn_and_names_with_markup_stay_text(browser, tmp_path):
    first, second, task, good = MARKUP
    buyer = {"tasks": {task: {"needs": {good: 2}}}}
    market = market_of({"goods": {good: {"supply": 6}}, "buyers": {first: buyer, second: buyer}})
    goods, tasks = {first: {good: 2}, second: {good: 4}}, {first: {task: 1}, second: {task: 2}}
    units = {"whole": goods, "whole_tasks": tasks, "schedule": (goods,), "schedule_tasks": (tasks,)}
    show(browser, tmp_path, market, replace(solve_market(market), **units))
    assert texts(browser, "h2") == ["Who gets what", "Timetable", "Prices"]
    assert texts(browser, ".whole .chip") == [f"1 {task}", f"2 {good}", f"2 {task}", f"4 {good}"]
    assert texts(browser, ".whole .envy bdi") == [second]
    assert browser.execute_script(BARS) == [[[[f"1 {task}", 1, 1]]], [[[f"2 {task}", 1, 1]]]]
    find(browser, "timetable", first)
    assert texts(browser, "#timetable .name") == [first]
    assert texts(browser, "#timetable li") == [f"runs 1 {task} 2 {good} in period 1"]
    assert (texts(browser, "img"), len(texts(browser, "script")), browser.title[:13]) == ([], 2, "fisher-market")
    fits(browser, 360)
    assert complaints(browser) == []
