"""Agents that are slow, broken or restless harm only themselves."""

import contextlib
import itertools
import math
import random
import sys
import threading
import time

import grpc
import pytest

from tests.live.stage import Strategy, assert_best_responses, market_of, spending
from tests.support.processes import eventually

SILENT = "its bids were refused or missing, or it did not report (the agent's own log gives any refusal)"
EVEN = {"cpu": 1, "gpu": 1}


def cleared_without_cat(live, why):
    result = live.rest("ann", "bob", "cat", when=lambda result: set(result.unsettled) == {"cat"})
    assert (result.status, result.unsettled["cat"].split(";")[0]) == ("partial", why)
    assert_best_responses(result, "ann", "bob")
    return result


def with_honest_buyers(live):
    live.join("ann")
    live.join("bob")
    live.rest("ann", "bob", when=lambda result: result.converged)
    return live


def test_a_strategy_that_fails_keeps_its_bids_and_counts_again_once_it_works(stage, caplog):
    live, behaviour = with_honest_buyers(stage("--patience", 0.5)), [lambda: EVEN]
    cat = live.join("cat", Strategy(lambda quote: behaviour[0]()))
    assert live.rest("ann", "bob", "cat").converged

    budgets = itertools.cycle((2.5, 2.25))  # each change starts a clearing
    for mistake, complaint in [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (sys.exit, "SystemExit"),
        (lambda: None, "must return a mapping"),
        (lambda: {"gpus": 1}, "did you mean 'gpu'"),
        (lambda: {"gpu": "1"}, "must be a number"),
        (lambda: {"gpu": math.nan}, "INVALID_ARGUMENT"),
        (lambda: {"cpu": 1.5, "gpu": 1.5}, "OUT_OF_RANGE"),
    ]:
        behaviour[0] = mistake
        live.client.first_to_include(live.client.change(budgets={"cat": next(budgets)}))
        assert spending(cleared_without_cat(live, SILENT), "cat") == pytest.approx(EVEN)
        assert 1 <= sum(complaint in record.getMessage() for record in caplog.records) <= 2

    behaviour[0] = lambda: {"gpu": 2}
    cat.update()
    mended = live.rest("ann", "bob", "cat", when=lambda result: result.value_revisions)
    assert (mended.status, spending(mended, "cat")) == ("converged", pytest.approx({"gpu": 2}))


def test_a_strategy_that_fails_in_most_rounds_is_not_waited_for(stage):
    live, calls = with_honest_buyers(stage("--patience", 1)), itertools.count()
    live.join("cat", Strategy(lambda quote: None if next(calls) % 3 else {"gpu": random.random()}))
    assert cleared_without_cat(live, SILENT).rounds < 300


def test_a_strategy_that_is_slow_in_every_round_is_frozen(stage):
    live = with_honest_buyers(stage("--pace", 0.1, "--patience", 2))
    live.join("cat", Strategy(lambda quote: time.sleep(1.2) or {"gpu": random.random()}))
    cleared_without_cat(live, "too slow")


def test_a_straggler_that_returns_only_to_miss_again_does_not_keep_the_market_busy(stage):
    live = with_honest_buyers(stage("--deadline", 2, "--patience", 0.3))
    cat, last = live.puppet("cat"), 0
    for _ in range(2):
        last = live.rest("ann", "bob", "cat", when=lambda result, last=last: result.number > last).number
        while cat.hear("published").number < last:  # only now does it answer its briefs
            pass
    cat.send(declaration={"buyers": ["cat"], "goods": ["cpu", "gpu"]})
    cat.hear("declared")  # so the coordinator has read those answers
    assert cleared_without_cat(live, "too slow").number == last


def test_a_strategy_that_hangs_is_left_out_and_can_still_leave(stage):
    live, release = with_honest_buyers(stage("--deadline", 2, "--patience", 0.5)), threading.Event()
    cat = live.join("cat", Strategy(lambda quote: release.wait() and EVEN))
    assert cleared_without_cat(live, "too slow").bundle("cat") == {}
    cat.leave()
    live.equilibrium(market_of("ann", "bob"))
    release.set()


@pytest.mark.parametrize(
    ("bids", "claims"),
    [
        pytest.param(lambda number: {"gpu" if number % 2 else "cpu": 2}, {"regret": 1}, id="flips"),
        pytest.param(lambda number: {"cpu": 2 * random.Random(number).random()}, {}, id="jitters and denies it"),
    ],
)
def test_an_agent_that_never_settles_is_frozen(stage, bids, claims):
    live = with_honest_buyers(stage("--patience-rounds", 60))
    live.client.change(budgets={"bob": 0.5})  # so that ann must split, and follow every move of the prices
    market = market_of("ann", "bob")
    market["buyers"]["bob"]["budget"] = 0.5
    live.puppet("cat").keep_bidding(bids, **claims)
    result = live.rest("ann", "bob", "cat")
    assert_best_responses(result, "ann", "bob", market=market)
    assert set(result.unsettled) == ({"cat"} if claims else set())
    assert [node.detail for node in live.client.status().nodes if node.health == "frozen"] == ["does not settle"]


def test_a_strategy_that_only_reacts_to_a_restless_one_is_not_frozen_with_it(stage):
    live = stage("--patience-rounds", 60)
    live.join("bob", Strategy(lambda quote: {"cpu": 0.5 * quote.prices["cpu"], "gpu": 1}))
    live.join("cat", Strategy(lambda quote: {"gpu" if quote.bids["cpu"] else "cpu": 2}))
    result = live.rest("bob", "cat")
    assert (set(result.unsettled), result.unsettled["cat"].split(";")[0]) == ({"cat"}, "does not settle")
    assert [node.names for node in live.client.status().nodes if node.health == "frozen"] == [("cat",)]


def test_claiming_a_built_in_response_does_not_buy_endless_patience(stage):
    live = with_honest_buyers(stage("--patience-rounds", 60))
    live.puppet("cat", method="accelerated").keep_bidding(lambda _: EVEN, regret=1)
    cleared_without_cat(live, "does not settle")


def test_a_strategy_whose_error_rises_for_longer_than_the_patience_is_not_frozen(stage):
    live, share = stage("--patience-rounds", 60), [1e-3]

    def creep(quote):
        share[0] = quote.bids["gpu"] / 2 or share[0]
        target = min(share[0] * 1.04, 0.5)
        return {"cpu": 2 * (1 - target), "gpu": 2 * target}

    live.join("cat", Strategy(creep))
    result = live.rest("cat")
    assert (result.status, result.rounds > 150, spending(result, "cat")) == ("converged", True, pytest.approx(EVEN))


def test_an_agent_in_a_crash_loop_does_not_stop_results(stage):
    live, enough, crashes = with_honest_buyers(stage("--patience", 0.5)), threading.Event(), []

    def crash_loop():
        for step in itertools.cycle(("brief", "open", "bid")):
            with live.puppet("cat") as cat, contextlib.suppress(grpc.RpcError):  # its last call may hold the name
                cat.hear("brief" if step == "brief" else "open")
                if step == "bid":
                    cat.place(EVEN).exception()
                crashes.append(step)
            if enough.is_set():
                return

    looper = threading.Thread(target=crash_loop)
    looper.start()
    try:
        eventually(lambda: len(crashes) >= 4)
        revision = live.client.change(budgets={"cat": 2.5})
        result = live.client.result(live.client.first_to_include(revision).number)
    finally:
        enough.set()
        looper.join()
    assert (result.status, set(result.unsettled)) == ("partial", {"cat"})
    assert_best_responses(result, "ann", "bob")


def test_a_restless_agent_cannot_thaw_itself_by_restarting_again_and_again(stage):
    live = stage("--patience-rounds", 60)
    bob = live.puppet("bob")
    bob.keep_bidding(lambda _: EVEN)
    live.rest("bob")
    bob.close()
    live.server.says("lost buyer 'bob'")  # the clearing now waits for it, and so outlasts the restarts
    for life in (1, 2):
        with live.puppet("cat") as cat:
            cat.keep_bidding(lambda number: {"gpu" if number % 2 else "cpu": 2}, regret=1)
            live.server.says(rf"(?s)(buyer 'cat' at \S+ are frozen.*){{{life}}}")
        live.server.says(rf"(?s)(lost buyer 'cat'.*){{{life}}}")
    live.puppet("cat")
    live.server.says("buyer 'cat' at .* are frozen for this clearing: keeps restarting")


def test_a_strategy_may_go_on_naming_a_good_that_was_withdrawn(stage):
    live, quotes = stage(), []
    live.join("cat", Strategy(lambda quote: quotes.append(quote) or EVEN))
    revision = live.client.change(remove_goods=["gpu"])
    result = live.rest("cat", when=lambda result: result.revision == revision)
    assert (result.status, spending(result, "cat")) == ("converged", {"cpu": 1})
    assert (quotes[-1].prices, quotes[-1].supplies, quotes[-1].allocation) == ({"cpu": 0.25}, {"cpu": 4}, {"cpu": 4})
