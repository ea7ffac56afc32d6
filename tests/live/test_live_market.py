"""`serve`, and the operator's commands."""

import itertools
import json
import signal
import threading
import time

import psutil
import pytest

from fisher_market import InputError, Operator, as_market, run
from tests.live.stage import MARKET, assert_best_responses, market_of, spending
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually


def test_changes_take_effect_and_survive_a_crash(stage, tmp_path):
    live, market = stage("--state", tmp_path / "state"), market_of("ann", "bob")
    ann = live.join("ann")
    live.join("bob")
    live.equilibrium(market)

    done = live.command("set", "--budget", "bob", 9, "--supply", "cpu", 7, "--supply", "tpu", 1, "--wait")
    assert (done.returncode, "revision 1" in done.stdout, "converged" in done.stdout) == (0, True, True)
    market["buyers"]["bob"]["budget"], market["goods"]["cpu"]["supply"], market["goods"]["tpu"] = 9, 7, {"supply": 1}
    assert_equilibrium(market, json.loads(live.command("result", "--json").stdout))

    market["buyers"]["ann"]["values"] = {"cpu": 4, "tpu": 9}
    ann.update(market["buyers"]["ann"]["values"])
    before = live.equilibrium(market, when=lambda result: result.value_revisions == {"ann": 1})

    assert live.command("remove", "--buyer", "cat").returncode == 0
    live.server.process.kill()
    live.server.wait()
    live.start()
    assert eventually(lambda: live.client.result(before.number)).to_dict() == before.to_dict()
    assert live.client.first_to_include(live.client.change()).revision == 3
    live.equilibrium(market)
    terms = as_market(json.loads(live.command("set").stdout))
    assert (terms.buyers, terms.budgets.tolist(), terms.supplies.tolist()) == (("ann", "bob"), [6, 9], [7, 2, 1])


def test_a_bad_change_is_refused_whole(stage):
    live = stage()
    done = live.command("set", "--budget", "ann", 1, "--supply", "cpu", "nan")
    assert (done.returncode, "good 'cpu': the supply is nan" in done.stderr) == (2, True)
    with Operator(live.address) as operator:
        for change, complaint in [
            (lambda: operator.set(budgets={"ann": -1}), "cannot be negative"),
            (lambda: operator.set(budgets={"ann": "5"}), "must be a number"),
            (lambda: operator.set(supplies={"": 1}), "needs a name"),
            (lambda: operator.remove(buyers=["ann"], goods="gpus"), "did you mean 'gpu'"),
            (lambda: operator.result(99), "has not been published"),
            (lambda: operator.result(-1), "whole number"),
            (lambda: next(operator.watch(after=99)), "is this another market"),
        ]:
            with pytest.raises(InputError, match=complaint):
                change()
    assert (live.client.terms().revision, live.client.terms().budgets) == (0, [6, 4, 2])


def test_a_stream_of_changes_does_not_starve_results(stage):
    live, budgets, enough = stage(), {0: 4}, threading.Event()
    live.join("ann")
    live.join("bob")
    live.equilibrium(market_of("ann", "bob"))

    def keep_changing():
        for number in itertools.count(1):
            budgets[number] = 4 + number % 5
            assert live.client.change(budgets={"bob": budgets[number]}) == number
            if enough.wait(0.006):  # a clearing takes some thirty times as long
                return

    changer = threading.Thread(target=keep_changing)
    changer.start()
    try:
        updates = list(itertools.islice((update for update in live.client.watch_prices() if update.revision), 4))
    finally:
        enough.set()
        changer.join()
    for update in updates:
        market = market_of("ann", "bob")
        market["buyers"]["bob"]["budget"] = budgets[update.revision]
        assert_equilibrium(market, live.client.result(update.number).to_dict())
    assert live.rest("ann", "bob").revision == max(budgets)


def test_an_idle_market_and_its_buyer_use_no_processor(stage):
    live = stage()
    buyer = live.buyer_process("ann")
    result = live.equilibrium(market_of("ann"))
    both = [psutil.Process(started.process.pid) for started in (live.server, buyer)]
    before = [sum(process.cpu_times()[:2]) for process in both]
    time.sleep(2)
    assert all(sum(process.cpu_times()[:2]) - used <= 0.06 for process, used in zip(both, before, strict=True))
    assert live.client.status().result_number == result.number


def test_results_are_numbered_and_watching_resumes_without_gaps(stage, tmp_path):
    live = stage("--state", tmp_path / "state")
    live.join("ann")
    live.rest("ann")
    watcher = live.processes.start("watch", "--after", 0, "--coordinator", live.address)
    with Operator(live.address) as operator:
        for budget in (1, 2, 3):
            missed = operator.cleared(operator.set(budgets={"ann": budget}))
        eventually(lambda: watcher.stdout)
        live.server.signal(signal.SIGTERM)
        assert live.server.wait() == 0
        live.start()
        eventually(lambda: operator.set(budgets={"ann": 10}))
        last = live.rest("ann", when=lambda result: result.converged and result.spent[0] == pytest.approx(10))
        assert next(operator.watch(after=missed.number - 1)).prices == dict(
            zip(missed.goods, missed.prices, strict=True)
        )

    eventually(lambda: watcher.stdout.count("\n") >= last.number)
    watcher.signal(signal.SIGINT)
    assert watcher.wait() == 0
    lines = [json.loads(line) for line in watcher.stdout.splitlines()]
    assert [line["number"] for line in lines] == list(range(1, len(lines) + 1))
    assert lines[last.number - 1]["prices"] == pytest.approx({"cpu": 10 / 14, "gpu": 50 / 14}, rel=1e-4)


def test_converging_again_takes_at_most_half_as_many_rounds_again_as_a_cold_start(stage):
    live, market = stage(), market_of("ann", "bob", "cat")
    for name in market["buyers"]:
        live.join(name)
    live.equilibrium(market)
    market["buyers"]["bob"]["budget"] = 0.5  # which revives bids that had died
    revision = live.client.change(budgets={"bob": 0.5})
    again = live.equilibrium(market, when=lambda result: result.revision == revision)
    assert 5 < again.rounds <= 1.5 * run(market, processes=1).rounds


def test_standing_bids_shrink_with_the_budget_and_go_with_a_good_or_the_buyer(stage):
    live = stage("--patience", 0.3)
    live.join("bob")
    with live.puppet("ann") as ann:
        ann.keep_bidding(lambda _: {"cpu": 2, "gpu": 4})
        live.rest("ann", "bob", when=lambda result: result.converged)

    def after(**change):
        revision = live.client.change(**change)
        return live.client.result(live.client.first_to_include(revision).number)

    eventually(lambda: any(node.health == "missing" for node in live.client.status().nodes))
    result = after(budgets={"ann": 3})
    assert (result.status, result.unsettled["ann"].split(";")[0]) == ("partial", "absent")
    assert spending(result, "ann") == pytest.approx({"cpu": 1, "gpu": 2})
    assert_best_responses(result, "bob")
    assert spending(after(budgets={"ann": 60}), "ann") == pytest.approx({"cpu": 1, "gpu": 2})
    assert spending(after(remove_goods=["gpu"]), "ann") == pytest.approx({"cpu": 1})
    result = after(remove_buyers=["ann"])
    assert (result.status, result.buyers, result.price("cpu")) == ("converged", ("bob",), pytest.approx(1))


def test_the_bids_of_a_buyer_that_crashed_lapse(stage):
    live = stage("--lapse", 0.5)
    live.join("bob")
    ann = live.buyer_process("ann")
    live.equilibrium(market_of("ann", "bob"))
    ann.process.kill()
    live.equilibrium(market_of("bob"))


def test_a_buyer_that_only_dials_out_takes_part_and_leaves_on_ctrl_c(stage):
    live = stage()
    live.join("bob")
    ann = live.buyer_process("ann", "--dial-out")
    live.equilibrium(market_of("ann", "bob"))
    assert psutil.CONN_LISTEN not in {link.status for link in psutil.Process(ann.process.pid).net_connections()}
    ann.signal(signal.SIGINT)
    assert ann.wait() == 0
    live.equilibrium(market_of("bob"))


def test_a_market_can_open_empty_and_have_its_goods_elsewhere(stage):
    live = stage("--no-goods", market={"goods": {}, "buyers": {}})
    live.client.change(budgets={"ann": 6}, supplies={"cpu": 4, "gpu": 2})
    live.market = MARKET
    live.join("ann")
    eventually(lambda: "good 'cpu', 'gpu'" in live.client.status().waiting_for)
    live.processes.start("good", "--coordinator", live.address)
    live.equilibrium(market_of("ann"))
