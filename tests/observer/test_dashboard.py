"""The live page, /metrics and /healthz, on a loopback port of the test's own."""

import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from coordinator.observer.dashboard import Dashboard
from coordinator.observer.observer import Observer
from coordinator.observer.reference import Reference
from market_core.errors import SystemFailure
from market_core.solver import solve_market
from tests.observer.browser import complaints, painted_words, resize, texts, wait_until
from tests.observer.feeds import MARKUP, MARKUP_MARKET, TEXTBOOK, clear, made_up_overview, made_up_round, observe
from tests.support.markets import market_of


def ask(dashboard, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(dashboard.url).netloc, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read().decode(), reply.headers


def scrape(observer):
    with Dashboard(observer, "127.0.0.1", 0) as dashboard:
        families = text_string_to_metric_families(ask(dashboard, "/metrics")[1])
    samples = (sample for family in families for sample in family.samples)
    return {(sample.name.removeprefix("fisher_market_"), *sample.labels.values()): sample.value for sample in samples}


def headline_is(browser, text):
    wait_until(browser, f"document.querySelector('h1').textContent.startsWith({text!r})")


def test_the_page_follows_a_market_from_before_its_start_to_after_its_end(browser):
    rounds, result = clear(MARKUP_MARKET)
    with Observer(None) as observer, Dashboard(observer, "127.0.0.1", 0) as dashboard:
        browser.get(dashboard.url)
        headline_is(browser, "No round yet")

        observer.update(made_up_overview(waiting_for=MARKUP[0]))
        for round in rounds[:4]:
            observer.record(round)
        headline_is(browser, "Round 3")
        assert texts(browser, "#verdict") == [f"Waiting for {MARKUP[0]}"]
        assert texts(browser, "#chart-prices bdi") == MARKUP
        assert texts(browser, "#nodes .badge") == ["missing", "late", "up"]
        assert texts(browser, "#nodes tr:nth-child(2) td") == ["late", "buyer", MARKUP[0], "127.0.0.1:7002", MARKUP[1]]
        assert texts(browser, "#tallies") == ["Buyers: 7 up, 1 late. Goods: 1 missing."]
        assert texts(browser, "img") == []

        for round in rounds[4:]:
            observer.record(round)
        observer.finish(result)
        headline_is(browser, "Converged")
        assert texts(browser, ".round") == [f"round {result.rounds}"] * 3

        observer.record(made_up_round(0))  # a live market clears again, with other goods
        headline_is(browser, "Round 0")
        assert texts(browser, "#chart-prices bdi") == ["a", "b"]
        assert ["Round (logarithmic scale)" in words for words in painted_words(browser)] == [True] * 3
        assert texts(browser, "figure h2") == ["Distance from the optimum", "Regret", "Prices"]
        resize(browser, 360)
        wait_until(browser, "document.documentElement.scrollWidth <= innerWidth")
        assert complaints(browser) == []
    wait_until(browser, "!document.getElementById('lost').hidden")
    assert texts(browser, "h1") == ["Round 0"]


def test_metrics_give_the_last_round_the_nodes_and_the_result():
    market = market_of(TEXTBOOK)
    rounds, result = clear(market)
    observer = observe(Observer(None, Reference(market, solve_market(market))), rounds, result)
    observer.update(made_up_overview())
    metrics = scrape(observer)
    expected = {
        ("round",): result.rounds,
        ("rounds_total",): len(rounds),
        ("regret",): rounds[-1].figures.regret,
        ("zeta",): rounds[-1].figures.regret,
        ("price", "apples"): rounds[-1].prices[0],
        ("nodes", "up", "buyer"): 7,
        ("nodes", "missing", "good"): 1,
        ("nodes", "missing", "buyer"): 0,
        ("state", "clearing"): 1,
        ("result_status", "converged"): 1,
        ("result_status", "stopped"): 0,
    }
    assert {key: metrics[key] for key in expected} == expected


def test_metrics_before_any_round():
    assert scrape(Observer(None)) == {("rounds_total",): 0}


def test_price_series_are_bounded_and_keep_their_names():
    awkward = 'a"} 1\nfake_metric \\ 数据'
    round = made_up_round(0, goods=(*map(str, range(999)), awkward), prices=np.arange(1000.0))
    prices = {key[1]: price for key, price in scrape(observe(Observer(None), [round])).items() if key[0] == "price"}
    assert (len(prices), prices[awkward]) == (100, 999)


def test_the_server_only_reads_and_only_its_own_paths():
    with Dashboard(Observer(None), "127.0.0.1", 0) as dashboard:
        assert ask(dashboard, "/healthz?probe=1")[:2] == (200, "ok\n")
        assert ask(dashboard, "/", "HEAD")[:2] == (200, "")
        assert {ask(dashboard, "/", method)[0] for method in ("POST", "PUT", "PATCH", "DELETE")} == {405}
        assert {ask(dashboard, path)[0] for path in ("/assets/live.js", "/../pages.py", "/report.html")} == {404}
        policy = ask(dashboard, "/")[2]["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


def test_on_loopback_only_loopback_names_are_answered():
    """Every request goes to the test's own server; only the Host header differs."""
    expected = {"localhost:9": 200, "LOCALHOST": 200, "[::1]:9": 200, "127.0.0.1": 200, "observer:7480": 200}
    expected |= {"rebound.example": 403, "localhost.example:9": 403, "127.0.0.1.example": 403, "[": 403, "": 403}
    with Dashboard(Observer(None), "127.0.0.1", 0) as dashboard:
        assert {host: ask(dashboard, "/state.json", Host=host)[0] for host in expected} == expected


def test_a_silent_client_holds_up_neither_others_nor_the_end():
    with socket.socket() as silent, Dashboard(Observer(None), "127.0.0.1", 0) as dashboard:
        silent.connect(("127.0.0.1", urlsplit(dashboard.url).port))
        assert ask(dashboard, "/healthz")[0] == 200


def test_a_port_in_use_is_named_and_is_free_again_afterwards():
    with Dashboard(Observer(None), "127.0.0.1", 0) as first:
        port = urlsplit(first.url).port
        ask(first, "/healthz")
        with pytest.raises(SystemFailure, match=f"port {port}: Address already in use"):
            Dashboard(Observer(None), "127.0.0.1", port).__enter__()
    with Dashboard(Observer(None), "127.0.0.1", port) as second:
        assert ask(second, "/healthz")[0] == 200
