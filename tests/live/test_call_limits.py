"""The limits on size, numbers and rate refuse at once, and honest use never meets them."""

import queue
import sys

import pytest
from grpc import StatusCode

from fisher_market import SystemFailure
from market_wire import limits
from market_wire.v1.buyer_session_pb2 import Declaration
from market_wire.v1.coordinator_pb2 import GetTermsRequest, WatchPricesRequest
from tests.live.puppet import ending
from tests.live.stage import market_of


def with_limits(**lowered):
    """The command, with limits that a test can reach without millions of nodes."""
    script = f"from market_wire import limits; vars(limits).update({lowered}); import fisher_market.cli as c; c.main()"
    return {"command": [sys.executable, "-c", script]}


def test_a_message_over_the_limit_is_refused(stage):
    live = stage("--message-limit", 1)
    status, details = ending(lambda: live.puppet("ann", goods=["x" * 2**20]).call)
    assert (status, "1048576" in details) == (StatusCode.RESOURCE_EXHAUSTED, True), details
    ann = live.puppet("ann")
    ann.hear("open")
    assert ending(ann.place({"x" * 2**20: 1}).result)[0] == StatusCode.RESOURCE_EXHAUSTED
    assert ann.place({"cpu": 1}).result().counted


def test_too_many_nodes_or_processes_are_refused(stage):
    live = stage(**with_limits(NODES=4, PROCESSES=2))
    with pytest.raises(SystemFailure, match="at most 4 buyers"):
        live.client.change(budgets={"dan": 1, "eve": 1})
    assert ending(lambda: live.puppet("ann", goods=list("abcde")).call)[0] == StatusCode.RESOURCE_EXHAUSTED
    live.join("ann")
    status, details = ending(lambda: live.puppet("bob").call)
    assert (status, "its limit of 2 processes" in details) == (StatusCode.RESOURCE_EXHAUSTED, True)
    live.equilibrium(market_of("ann"))


def test_a_caller_over_the_rate_is_refused_and_nobody_else_is(stage):
    live = stage(**with_limits(CALL_BURST=50, CALLS_PER_SECOND=0.1))
    ann = live.puppet("ann")
    ann.hear("open")
    for call in (lambda: ann.coordinator.GetTerms(GetTermsRequest()), ann.quote):
        codes = [ending(call)[0] for _ in range(70)]
        assert set(codes[:45]) == {StatusCode.OK}
        assert StatusCode.RESOURCE_EXHAUSTED in codes
    for revision in range(20):
        ann.send(declaration=Declaration(buyers=["ann"], revision=revision))
    assert ending(lambda: ann.call)[0] == StatusCode.RESOURCE_EXHAUSTED
    assert live.client.terms().revision == 0


def test_rounds_and_epochs_pay_for_their_own_calls_however_fast_they_come(stage):
    live = stage(**with_limits(CALL_BURST=20, CALLS_PER_SECOND=1e-9))
    bob, ann = live.join("bob"), live.puppet("ann")
    for number in range(60):
        ann.hear("open")
        ann.quote()
        assert ann.place({"cpu": 1, "gpu": number % 5}).result().counted
        ann.report(regret=0 if number % 20 == 19 else 1)
        if number % 3 == 0:
            bob.update({"cpu": 1 + number})
    assert "lost" not in live.server.stderr


def test_one_caller_cannot_hold_all_the_streams(stage):
    live = stage()
    ann = live.puppet("ann")
    ann.hear("open")
    watches = []
    for _ in range(limits.STREAMS_PER_CALLER - 1):
        watches.append(ann.coordinator.WatchPrices(WatchPricesRequest()))
        next(watches[-1])
    assert ending(lambda: ann.coordinator.WatchPrices(WatchPricesRequest()))[0] == StatusCode.RESOURCE_EXHAUSTED
    assert next(live.client.watch_prices()).number >= 1


def test_a_stream_that_sends_nothing_is_ended_and_holds_nobody_up(stage):
    live, nothing = stage(**with_limits(GREETING_SECONDS=0.5)), queue.SimpleQueue()
    silent = live.puppet("eve").coordinator.AttendAsBuyer(iter(nothing.get, None))
    assert ending(lambda: silent) == (StatusCode.DEADLINE_EXCEEDED, "no first message came within 0.5 s")
    nothing.put(None)
    live.join("ann")
    live.equilibrium(market_of("ann"))
