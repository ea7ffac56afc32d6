"""Markets with limits, tasks, complements and reserves, in the terminal and in the report."""

from dataclasses import replace

import numpy as np
import pytest

from coordinator.observer.observer import Observer
from coordinator.observer.wording import rule_in_words, verdict
from fisher_market.cli.output import show
from market_core.audit import audited
from market_core.result import Status
from tests.observer.browser import complaints, fits, texts, unfold
from tests.observer.feeds import MARKUP, TEXTBOOK, clear, observe
from tests.observer.reports import data_of, rows_of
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
    summary = data_of(MARKET, result)["reasons"]["summaries"][0]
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
    assert "alternative" not in rule_in_words(fallback) + rule_in_words(audited(MARKET, result))
    assert rule_in_words(clear(TEXTBOOK)[1]) == ""


def test_a_reserve_alone_changes_the_verdict(printed):
    market = market_of(TEXTBOOK | {"goods": {"bread": {"reserve": 4}}})
    text = " ".join(printed(clear(market)[1], market=market))
    assert "the market clears" not in text
    assert "Limits bind" not in text
    assert "Unsold" in text


def test_each_reason_says_which_limit_binds(feed):
    data = data_of(MARKET, feed[1])
    choices, options = data["reasons"]["choices"], data["reasons"]["options"]
    train, _, small, search, mixer = data["reasons"]["summaries"]
    assert train.startswith("It is held back by its max_units of 2.")
    tasks = rows_of(data, options, 0, "item", "value", "cost", "surplus", "units")
    assert tasks == [("fast", 3, 1, 1, 2), ("odd", 1, 9, -8.33, 0)]
    assert small.startswith("It is held back by its max_each on cpu.")
    assert rows_of(data, options, 2, "item", "limit", "binds") == [("gpu", None, None), ("cpu", 1, 1)]
    assert "fixed share" in search
    assert rows_of(data, choices, 3, "share") == [(1,)]
    assert "complements (rho -2)" in mixer

    market = market_of({"buyers": {"a": {"values": {"x": 1}, "max_units": 5}}})
    assert data_of(market, clear(market)[1])["reasons"]["summaries"][0].startswith("Only its budget binds")


@pytest.mark.parametrize("seed", range(0, 14, 2))
def test_every_kind_of_market_has_reasons(browser, tmp_path, seed):
    market = market_of(limited_document(seed, most_buyers=6))
    rounds, result = clear(market, most_rounds=200)
    observe(Observer(tmp_path, market=market), rounds, result)
    browser.get((tmp_path / "report.html").as_uri())
    unfold(browser, "buyers")
    reasons = texts(browser, ".why")
    assert len(reasons) == len(market.buyers)
    assert not result.converged or "has not settled" not in "".join(reasons)
    assert not {"undefined", "NaN", "null", "?"} & set(" ".join(texts(browser, "td, b, span")).split())
    assert complaints(browser) == []


def test_the_report_wide_and_narrow(browser, tmp_path, feed):
    observe(Observer(tmp_path, market=MARKET), *feed)
    browser.get((tmp_path / "report.html").as_uri())
    assert texts(browser, ".rule") == [rule_in_words(audited(MARKET, feed[1]))]
    assert texts(browser, ".task") == ["2 fast", "50 task"]
    unfold(browser, "buyers")
    assert texts(browser, ".options th")[:5] == ["Task", "Value", "Cost", "Surplus", "Units"]
    assert texts(browser, "#goods tr:nth-child(3) td") == ["ram", "0.25", "", "0.25", "12", "38", "2"]
    assert texts(browser, "#chart-prices b") == ["1", "–", "0.25", "9"]
    assert texts(browser, "#chart-gap bdi") == ["gap"]
    fits(browser, 360)
    assert complaints(browser) == []


def test_the_names_of_tasks_stay_text(browser, tmp_path):
    tasks = {name: {"needs": {"g": 1}} for name in MARKUP}
    market = market_of({"goods": {"g": {"supply": 9}}, "buyers": {"a": {"tasks": tasks, "max_each": 1}}})
    observe(Observer(tmp_path, market=market), *clear(market))
    browser.get((tmp_path / "report.html").as_uri())
    assert sorted(texts(browser, ".task bdi")) == sorted(texts(browser, ".options td:first-child")) == sorted(MARKUP)
    assert MARKUP[0] in texts(browser, ".why p")[0]
    assert (texts(browser, "img"), complaints(browser)) == ([], [])
