"""Markets with limits, tasks, complements and reserves, in the terminal and in the report."""

from dataclasses import replace

import numpy as np
import pytest

from coordinator.observer.digest import Digest
from coordinator.observer.observer import Observer
from coordinator.observer.reasons import Reasons
from coordinator.observer.report import report_html
from coordinator.observer.wording import rule_in_words, verdict
from fisher_market.cli.output import show
from market_core.dynamics.bidders import Method
from market_core.result import Status
from tests.observer.browser import complaints, resize, texts, wait_until
from tests.observer.feeds import MARKUP, TEXTBOOK, clear, observe
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of

# The cpu is free, and the ram and the tpu sell at their reserves. Nobody wants the tpu at that price.
DOCUMENT = {
    "goods": {
        "gpu": {"supply": 4},
        "cpu": {"supply": 100_000},
        "ram": {"supply": 50, "reserve": 0.25},
        "tpu": {"supply": 2, "reserve": 9},
    },
    "buyers": {
        "train": {
            "budget": 4,
            "max_units": 2,
            "tasks": {"fast": {"value": 3, "needs": {"gpu": 1, "cpu": 8}}, "odd": {"needs": {"tpu": 1}}},
        },
        "etl": {"needs": {"cpu": 1024}, "max_units": 50},
        "small": {"values": {"cpu": 1, "gpu": 1}, "max_each": {"cpu": 1}, "budget": 3},
        "search": {"budget": 2, "shares": {"ram": 3}},
        "mixer": {"values": {"ram": 1}, "rho": -2},
    },
}
MARKET = market_of(DOCUMENT)


@pytest.fixture(scope="module")
def feed():
    return clear(MARKET)


@pytest.fixture
def printed(capsys):
    def lines(result, **options):
        show(result, as_json=False, out=None, **options)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_the_tables_show_tasks_reserves_and_what_is_unsold_but_no_traces(feed, printed):
    result = feed[1]
    assert result.price("cpu") > 0
    assert result.tasks["train"]["odd"] > 0
    lines = printed(result, market=MARKET)
    assert {"Good Price Reserve Sold Unsold Buyers", "cpu 0 51,217 48,783 3", "ram 0.25 0.25 12 38 2"} <= set(lines)
    assert {"gpu 1 4 2", "tpu 9 9 0 2 0"} <= set(lines)
    buyers = {
        "train 2 2 6 2 x fast 2 x gpu, 16 x cpu",
        "etl 0 1 50 50 x task 51,200 x cpu",
        "small 2 1 3 2 x gpu, 1 x cpu",
    }
    assert buyers <= set(lines)
    assert buyers | {"cpu 0 51,217 3", "tpu 9 0 0"} <= set(printed(result))


def test_a_holding_that_costs_next_to_nothing_is_shown(printed):
    goods = {"dear": {"supply": 0.01}, "cheap": {"supply": 5}}
    buyers = {
        "a": {"values": {"dear": 1e4, "cheap": 1}, "max_each": 0.5},
        "b": {"budget": 1e-5, "values": {"cheap": 1}},
    }
    market = market_of({"goods": goods, "buyers": buyers})
    lines = printed(clear(market)[1], market=market)
    assert "cheap 2.22e-06 5 2" in lines


def test_exact_zeros_and_unknown_figures_are_shown(feed, printed):
    prices = np.array([1, 0, 0.25, 9])
    result = replace(feed[1], method="interior-point", rule="equilibrium", prices=prices, gap=np.nan, phi=np.nan)
    assert "etl 0 1 50 50 x task 51,200 x cpu" in printed(result, market=MARKET)
    summary = Reasons(MARKET, Digest(result, MARKET)).of(0, 9).summary
    assert summary.endswith("the most valuable bundle that it can afford within its limits.")


def test_the_verdict_and_the_rule_are_true(feed, printed):
    result = feed[1]
    assert "sold out, free or at its reserve" in verdict(result)
    assert "budget can buy" not in verdict(result)
    assert rule_in_words(result) in " ".join(printed(result))
    assert "rule is nash" in rule_in_words(result)
    assert "solve --rule equilibrium" in rule_in_words(result)

    envy_free = replace(result, rule="equilibrium")
    assert verdict(envy_free).endswith("within its limits.")
    assert "do not envy" in rule_in_words(envy_free)
    fallback = replace(result, status=Status.STOPPED, reason="no equilibrium was found")
    assert verdict(fallback).endswith("meets the tolerance, but under the rule nash.")
    assert "alternative" not in rule_in_words(fallback)
    assert rule_in_words(clear(TEXTBOOK)[1]) == ""


def test_a_reserve_alone_changes_the_verdict(printed):
    market = market_of(TEXTBOOK | {"goods": {"bread": {"reserve": 4}}})
    text = " ".join(printed(clear(market)[1], market=market))
    assert "the market clears" not in text
    assert "Limits bind" not in text
    assert "Unsold" in text


def test_each_reason_says_which_limit_binds(feed):
    reasons = Reasons(MARKET, Digest(feed[1], MARKET))
    train, _, small, search, mixer = (reasons.of(buyer, 9) for buyer in range(5))
    assert train.summary.startswith("It is held back by its max_units of 2.")
    assert [(row.name, row.value, row.cost, row.surplus, row.units) for row in train.options] == [
        ("fast", "3", "1", "1", "2"),
        ("odd", "1", "9", "-8.33", ""),
    ]
    assert small.summary.startswith("It is held back by its max_each on cpu.")
    assert [(row.name, row.limit, row.binds) for row in small.options] == [("cpu", "1", True), ("gpu", "", False)]
    assert "fixed share" in search.summary
    assert [choice.rate for choice in search.choices] == ["1"]
    assert "complements (rho -2)" in mixer.summary

    market = market_of({"buyers": {"a": {"values": {"x": 1}, "max_units": 5}}})
    assert Reasons(market, Digest(clear(market)[1], market)).of(0, 9).summary.startswith("Only its budget binds")


def test_gain_counts_only_what_a_buyer_could_use_of_its_share():
    # Half of everything is 2 a, 2 b and 3 c. The tasks compete for c, so the job could run 2 x and 1 y, worth 5.
    tasks = {"x": {"value": 2, "needs": {"a": 1, "c": 1}}, "y": {"needs": {"b": 1, "c": 1}}}
    goods = {"a": {"supply": 4}, "b": {"supply": 4}, "c": {"supply": 6}}
    market = market_of(
        {"goods": goods, "buyers": {"job": {"tasks": tasks}, "one": {"values": {"b": 7}, "max_units": 1}}}
    )
    reasons = Reasons(market, Digest(clear(market, Method.PR)[1], market))
    assert reasons.gains == pytest.approx([10 / 5 - 1, 0], abs=1e-5)


@pytest.mark.parametrize("seed", range(0, 14, 2))
def test_every_kind_of_market_has_reasons(seed):
    market = market_of(limited_document(seed, most_buyers=6))
    rounds, result = clear(market, most_rounds=200)
    page = report_html(result, observe(Observer(None, market=market), rounds, result).snapshot(), market)
    assert page.count('class="why"') == len(market.buyers)
    if result.converged:
        assert "has not settled" not in page
        assert result.limits_bind or (Reasons(market, Digest(result, market)).gains > -1e-3).all()


def test_the_report_wide_and_narrow(browser, tmp_path, feed):
    observe(Observer(tmp_path, market=MARKET), *feed)
    browser.get((tmp_path / "report.html").as_uri())
    assert texts(browser, ".rule") == [rule_in_words(feed[1])]
    assert texts(browser, ".task") == ["2 fast", "50 task"]
    assert texts(browser, ".options th")[:5] == ["Task", "Value", "Cost", "Surplus", "Units"]
    assert texts(browser, "#goods tr:nth-child(3) td") == ["ram", "0.25", "", "0.25", "12", "38", "2"]
    assert texts(browser, "#chart-prices b") == ["1", "–", "0.25", "9"]
    assert texts(browser, "#chart-gap bdi") == ["gap"]
    resize(browser, 360)
    wait_until(browser, "[...document.querySelectorAll('html, .scrolls')].every(e => e.scrollWidth <= e.clientWidth)")
    assert complaints(browser) == []


def test_the_names_of_tasks_stay_text(browser, tmp_path):
    tasks = {name: {"needs": {"g": 1}} for name in MARKUP}
    market = market_of({"goods": {"g": {"supply": 9}}, "buyers": {"a": {"tasks": tasks, "max_each": 1}}})
    observe(Observer(tmp_path, market=market), *clear(market))
    browser.get((tmp_path / "report.html").as_uri())
    assert sorted(texts(browser, ".task bdi")) == sorted(texts(browser, ".options td:first-child")) == sorted(MARKUP)
    assert MARKUP[0] in texts(browser, ".why p")[0]
    assert (texts(browser, "img"), complaints(browser)) == ([], [])
