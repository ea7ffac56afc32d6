"""A state that the release wrote opens whole, and its market goes on."""

import json
import signal

import pytest

from tests.live.stage import MARKET, Stage, market_of
from tests.support.equilibrium import assert_equilibrium
from tests.support.rounds import trace_of, without_the_audit


def test_a_released_run_resumes_with_its_results_and_its_rounds(release, processes, tmp_path):
    path, state = processes.file(MARKET), ("--state", tmp_path / "state")
    command = ("run", path, *state, "--processes", 1, "--json")
    first = processes.start(*command, "--max-rounds", 5, "--out", "before", command=release.command).result(status=1)
    result = processes.start(*command, "--out", "after").result()
    assert_equilibrium(MARKET, result)
    before, after = trace_of(tmp_path / "before"), trace_of(tmp_path / "after")
    assert after["round"].tolist() == list(range(result["rounds"] + 1))
    assert after["phi"][:6].tolist() == before["phi"].tolist()

    client = processes.client(processes.start("coordinator", path, *state, "--listen", "127.0.0.1:0", "--stay").address)
    assert [client.result(number).to_dict() for number in (1, 2)] == [
        first | {"rule": "nash"},
        without_the_audit(result),
    ]


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_released_live_market_keeps_its_terms_results_and_standing_bids(release, processes, tmp_path, ending):
    with Stage(processes, "--state", tmp_path / "state", command=release.command) as live:
        live.join("ann")
        bob = live.buyer_process("bob")
        live.client.change(budgets={"bob": 9, "dan": 1}, supplies={"tpu": 3}, remove_buyers=["cat"])
        market = market_of("ann", "bob")
        market["buyers"]["bob"]["budget"], market["goods"]["tpu"] = 9, {"supply": 3}
        last = live.equilibrium(market, when=lambda result: result.revision == 1)

        def everything():
            results = [live.client.result(number + 1).to_dict() for number in range(last.number)]
            return json.dumps(results), live.client.terms()

        stored = everything()
        bob.process.kill()
        live.server.signal(ending)
        live.server.wait()
        live.start("--patience", 0.3)
        live.client = processes.client(live.address)
        assert everything() == stored

        live.client.change(budgets={"ann": 1})
        result = live.rest("ann", "bob", when=lambda result: result.revision == 2)
        spent = {good: units * result.price(good) for good, units in result.bundle("bob").items()}
        assert spent == pytest.approx({good: units * last.price(good) for good, units in last.bundle("bob").items()})
