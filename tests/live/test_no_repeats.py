"""A live market publishes a result when something has changed, and only then."""

import signal

import pytest

from fisher_market import Operator
from tests.live.stage import MARKET, Listener, Strategy, market_of
from tests.support.processes import eventually


def checked_again(live, epoch):
    """Wait until everyone is back and the market has looked at the standing bids again."""

    def at_rest():
        status = live.client.status()
        everyone = all(node.health == "up" for node in status.nodes)
        return everyone and status.state == "idle" and status.epoch > epoch and status

    return eventually(at_rest, "the market to check its last result")


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_restart_of_the_market_repeats_no_result(stage, tmp_path, ending):
    live = stage("--state", tmp_path / "state")
    ann = live.join("ann", Listener(MARKET["buyers"]["ann"]["values"]))
    live.join("bob")
    live.join("cat", Strategy(lambda quote: {"gpu": min(0.25 * quote.prices["gpu"], quote.budget)}))
    before = live.rest("ann", "bob", "cat", when=lambda result: result.converged)
    eventually(lambda: ann.outcomes and ann.outcomes[-1].number == before.number)
    for _ in range(2):
        epoch = live.client.status().epoch
        with live.restarting(ending=ending):
            pass
        assert checked_again(live, epoch).result_number == before.number

    live.client.change(budgets={"ann": 7})
    eventually(lambda: ann.outcomes[-1].budget == 7)
    assert [outcome.number for outcome in ann.outcomes[-2:]] == [before.number, before.number + 1]
    assert len({outcome.number for outcome in ann.outcomes}) == len(ann.outcomes)


def test_a_change_of_no_effect_is_answered_with_the_last_result(stage):
    live = stage()
    live.join("ann")
    live.join("bob")
    before = live.equilibrium(market_of("ann", "bob"))
    with Operator(live.address) as operator:
        for change in (
            lambda: operator.set(budgets={"ann": 6}, supplies={"cpu": 4}),
            lambda: operator.set(budgets={"cat": 50, "dan": 1}),
            lambda: operator.remove(buyers=["dan"]),
        ):
            revision = change()
            result = operator.cleared(revision)
            assert (result.number, result.revision) == (before.number, revision)
    assert live.command("set", "--budget", "bob", 4, "--wait").returncode == 0
    assert live.rest("ann", "bob").number == before.number

    live.join("cat")
    assert live.rest("ann", "bob", "cat").spent[2] == pytest.approx(50)


def test_a_buyer_that_restarts_causes_a_result_only_if_its_values_differ(stage):
    live, market = stage(), market_of("ann", "bob")
    live.join("ann")
    bob = live.buyer_process("bob")
    before = live.equilibrium(market)

    epoch = live.client.status().epoch
    bob.process.kill()
    bob.wait()
    bob = live.buyer_process("bob")
    assert checked_again(live, epoch).result_number == before.number

    bob.process.kill()
    bob.wait()
    live.market, market["buyers"]["bob"]["values"] = market, {"cpu": 1, "gpu": 9}
    live.buyer_process("bob")
    after = live.equilibrium(market, when=lambda result: result.number > before.number)
    assert (after.number, after.value_revisions) == (before.number + 1, before.value_revisions)


def test_an_agent_that_restarts_learns_the_result_that_stands(stage):
    live = stage()
    ann = live.buyer_process("ann")
    before = live.equilibrium(market_of("ann"))
    ann.process.kill()
    ann.wait()
    ann = live.join("ann", Listener(MARKET["buyers"]["ann"]["values"]))
    assert [outcome.number for outcome in eventually(lambda: ann.outcomes)] == [before.number]


def test_a_market_that_is_stopped_while_it_checks_its_result_exits_and_repeats_nothing(stage, tmp_path):
    live = stage("--state", tmp_path / "state")
    ann = live.buyer_process("ann")
    before = live.equilibrium(market_of("ann"))
    epoch = live.client.status().epoch
    ann.signal(signal.SIGSTOP)  # so that the check waits for it
    live.client.change(budgets={"ann": 6})
    eventually(lambda: live.client.status().epoch > epoch)
    with live.restarting(ending=signal.SIGTERM):
        assert live.server.process.returncode == 0
        ann.signal(signal.SIGCONT)
    assert checked_again(live, epoch + 1).result_number == before.number
