"""Every refusal, with its status, and what it leaves standing."""

import math

import grpc
import pytest
from grpc import StatusCode

from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, Declaration, Ready, Report
from market_wire.v1.good_pb2 import TradeRequest
from tests.live.puppet import ending
from tests.live.stage import assert_best_responses, market_of, spending
from tests.support.processes import eventually

FAIR = {"cpu": 2.0, "gpu": 4.0}


def test_bad_bids_are_refused_and_count_at_none_of_the_goods(stage):
    live = stage()
    live.processes.start("good", "gpu", "--coordinator", live.address)
    eventually(lambda: sum(node.role == "good" for node in live.client.status().nodes) == 2)
    ann = live.puppet("ann")
    ann.hear("open")
    assert [route.goods for route in ann.brief.routes] == [["cpu"], ["gpu"]]

    def play(cpu, gpu):
        calls = [ann.place(cpu, route=0), ann.place(gpu, route=1)]
        endings = [ending(call.result) for call in calls]
        counted = [call.result().counted for call in calls if call.exception() is None]
        standing = {**ann.quote(0).bids, **ann.quote(1).bids}
        ann.report(regret=1)
        ann.hear("open")
        return endings[1], counted, standing

    assert play({"cpu": 2}, {"gpu": 4}) == ((StatusCode.OK, ""), [True, True], FAIR)
    for gpu, code, reason in [
        ({"gpu": 5.001}, StatusCode.OUT_OF_RANGE, "more than the budget"),
        ({"gpu": 1.7e308}, StatusCode.OUT_OF_RANGE, "more than the budget"),
        ({"gpu": -1}, StatusCode.INVALID_ARGUMENT, "'gpu' is -1"),
        ({"gpu": math.nan}, StatusCode.INVALID_ARGUMENT, "'gpu' is nan"),
        ({"gpu": math.inf}, StatusCode.INVALID_ARGUMENT, "'gpu' is inf"),
        ({"gpus": 1}, StatusCode.NOT_FOUND, "did you mean 'gpu'"),
        ({"cpu": 1}, StatusCode.NOT_FOUND, "'cpu' is not among"),
    ]:
        (status, details), counted, standing = play({"cpu": 1}, gpu)
        assert (status, reason in details, any(counted), standing) == (code, True, False, FAIR), gpu
    assert "bid 6.001 in all, over its budget of 6" in ann.refusals[0].reason
    assert play({"cpu": 1}, {"gpu": 5 + 1e-12})[1] == [True, True]  # rounding is no offence

    offers = [{"cpu": 0.5}, {"cpu": 1.5}]  # only the first to arrive is heard
    calls = [ann.place(bids) for bids in offers]
    repeat = calls.index(eventually(lambda: next((call for call in calls if call.done()), None)))
    assert calls[repeat].code() == StatusCode.ALREADY_EXISTS
    ann.place({}, route=1).result()  # a future that is dropped cancels its call
    assert dict(calls[1 - repeat].result().bids) == offers[1 - repeat]


def test_bids_out_of_turn_or_in_another_name_change_nothing(stage):
    live = stage()
    ann = live.puppet("ann")
    ann.hear("open")
    for changes, code in [
        ({"buyer": "bob"}, StatusCode.PERMISSION_DENIED),
        ({"ticket": b"a guess"}, StatusCode.PERMISSION_DENIED),
        ({"ticket": b""}, StatusCode.PERMISSION_DENIED),
        ({"round": 2**63 - 1}, StatusCode.ABORTED),
        ({"round": -(2**63)}, StatusCode.ABORTED),
        ({"epoch": 2**64 - 1}, StatusCode.ABORTED),
    ]:
        assert ending(ann.place({"cpu": 6}, **changes).result)[0] == code, changes
    ann.send(report=Report(epoch=ann.brief.epoch, round=2**63 - 1, regret=0, misspend=0))
    ann.send(ready=Ready(epoch=2**64 - 1, serial=2**64 - 1))
    ann.send()
    assert dict(ann.place(FAIR).result().bids) == FAIR
    assert ending(ann.place({"cpu": 6}).result)[0] == StatusCode.ABORTED
    ann.report()
    assert spending(live.rest("ann"), "ann") == pytest.approx(FAIR)


def test_bad_declarations_end_the_call_and_say_why(stage):
    live = stage()
    live.join("bob")
    for name, declared, code, reason in [
        ("eve", {}, StatusCode.NOT_FOUND, "no budget"),
        ("bob", {}, StatusCode.ALREADY_EXISTS, "held by a live process"),
        ("ann", {"goods": ["gpus"]}, StatusCode.NOT_FOUND, "did you mean 'gpu'"),
        ("ann", {"goods": ["cpu", "cpu"]}, StatusCode.INVALID_ARGUMENT, "appears twice"),
        ("", {}, StatusCode.INVALID_ARGUMENT, "needs a name"),
        ("ann", {"buyers": []}, StatusCode.INVALID_ARGUMENT, "names one buyer"),
        ("ann", {"buyers": ["ann", "cat"]}, StatusCode.INVALID_ARGUMENT, "pair_counts"),
        ("ann", {"pair_counts": b"\xff" * 4}, StatusCode.INVALID_ARGUMENT, "sum to the pairs"),
        ("ann", {"pair_counts": b"\1\0\0\0", "pair_goods": b"\7\0\0\0"}, StatusCode.INVALID_ARGUMENT, "not below 2"),
        ("ann", {"address": "nowhere"}, StatusCode.INVALID_ARGUMENT, "HOST:PORT"),
        ("ann", {"address": "a" * 10_000 + ":1"}, StatusCode.INVALID_ARGUMENT, "at most 260"),
        ("数" * 100_000, {}, StatusCode.NOT_FOUND, "unknown buyer"),
    ]:
        puppet = live.puppet(name, **declared)
        status, details = ending(lambda puppet=puppet: puppet.call)
        assert (status, reason in details) == (code, True), details
    for messages in ([], [AttendAsBuyerRequest(ready=Ready())]):
        assert ending(lambda sent=messages: puppet.coordinator.AttendAsBuyer(iter(sent)))[0].name == "INVALID_ARGUMENT"
    live.equilibrium(market_of("bob"))


def test_a_bad_later_declaration_leaves_the_last_in_force(stage):
    live = stage()
    ann = live.puppet("ann")
    ann.hear("open")
    for declaration, code in [
        (Declaration(buyers=["bob"], goods=["cpu"], revision=1), StatusCode.PERMISSION_DENIED),
        (Declaration(buyers=["ann"], goods=["tpu"], revision=2), StatusCode.NOT_FOUND),
        (Declaration(buyers=["ann"], goods=["cpu"]), StatusCode.INVALID_ARGUMENT),
    ]:
        ann.send(declaration=declaration)
        answer = ann.hear("declared")
        assert (answer.revision, answer.refusal.code) == (declaration.revision, code.value[0])
    assert ann.place(FAIR).result().counted
    ann.report()
    assert live.rest("ann").value_revisions == {}


def test_bytes_that_make_no_sense_end_only_that_call(stage):
    live = stage("--patience", 0.3)
    ann = live.puppet("ann")
    ann.hear("open")
    trade = TradeRequest(ticket=ann.brief.ticket, bids=b"odd", **ann.stamp)
    stream = ann.goods().Trade(iter([trade]))
    assert all("expected 2 float64" in answer.refusal.reason for answer in stream)
    ann.report(packed=b"odd")
    assert ending(lambda: ann.call)[0] == StatusCode.INVALID_ARGUMENT

    with grpc.insecure_channel(live.address, [("grpc.enable_http_proxy", 0)]) as channel:
        for method in ("AttendAsBuyer", "ChangeTerms", "GetResult"):
            call = channel.stream_stream(f"/fisher_market.v1.CoordinatorService/{method}")
            assert ending(lambda call=call: call(iter([b"\xff\xff\xff"])))[0] == StatusCode.INVALID_ARGUMENT
    live.client.change(remove_buyers=["ann"])
    live.join("bob")
    live.equilibrium(market_of("bob"))


def test_a_false_report_changes_nobody_s_money(stage):
    live, results = stage(), []
    live.join("ann")
    live.join("bob")
    lies = {"regret": -math.inf, "misspend": -1, "gap": -1e308, "phi": math.inf, "phi_weight": 1e308, "utility": -1}
    for figures in ({}, lies):
        live.rest("ann", "bob")
        with live.puppet("cat") as cat:
            cat.keep_bidding(lambda _: {"cpu": 1.5, "gpu": 0.5}, **figures)
            results.append(live.rest("ann", "bob", "cat"))
            if figures:
                assert live.command("result").returncode == live.command("status").returncode == 0
            cat.send(leave={})
            live.rest("ann", "bob")
    honest, false = results
    assert_best_responses(false, "ann", "bob")
    assert (false.prices.tolist(), false.units.tolist()) == (honest.prices.tolist(), honest.units.tolist())
    assert false.spent == pytest.approx([6, 4, 2])
