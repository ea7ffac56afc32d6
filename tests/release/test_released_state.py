"""A state that the release wrote opens whole, and its market goes on."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
from datetime import UTC, datetime

import pytest

from coordinator.membership.terms import Terms
from coordinator.storage.database import Database
from coordinator.storage.store import Store
from tests.live.stage import MARKET, Stage, market_of
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually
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


@pytest.fixture
def released_state(release, processes, tmp_path):
    """The folder of a live market that the release ran, and its four results."""
    with Stage(processes, "--state", tmp_path / "state", command=release.command) as live:
        for count, name in enumerate(MARKET["buyers"], 1):
            live.buyer_process(name)
            live.rest(*list(MARKET["buyers"])[:count])
        results = [live.client.result(number).to_dict() for number in (1, 2, 3, 4)]
    live.server.wait()
    return tmp_path / "state", results


def test_a_released_live_market_takes_up_periods_usage_and_pruning(released_state, processes):
    state, results = released_state
    with Stage(processes, "--state", state, "--keep", "1d", restored=True) as live:
        assert [live.client.result(number).to_dict() for number in (1, 2, 3, 4)] == results
        usage = live.client.usage(None, None)
        assert sum(row.spent for row in usage.rows) == pytest.approx(12 * usage.hours) != 0
        assert "were stored without times, and are not counted" in usage.warnings[0]
        with live.restarting("--every", "1h", "--whole", "--keep", 2):
            pass
        result = eventually(lambda: (latest := live.client.result()).period and latest)
        assert (result.number, result.period.number, live.client.status().first_result) == (5, 1, 4)
        assert result.bundle("ann") == results[-1]["buyers"]["ann"]["allocation"]


def test_a_crash_at_any_statement_of_the_upgrade_loses_nothing(released_state, tmp_path, monkeypatch):
    state, results = released_state
    copy, run = tmp_path / "copy", Database.run

    def upgraded():
        with Store.open(copy, live=True, fingerprint=None, keep=3) as store:
            terms = store.recover(Terms({}, {}), True, datetime.now(UTC)).terms
            return terms.budgets, [store.result(number).to_dict() for number in (2, 3, 4)]

    def upgrade_and_die_after(writes):
        def run_or_die(database, statement, *parameters):
            nonlocal writes
            rows = run(database, statement, *parameters)
            if not statement.startswith("SELECT") and not (writes := writes - 1):
                os._exit(9)
            return rows

        monkeypatch.setattr(Database, "run", run_or_die)  # in the child alone
        upgraded()

    for writes in itertools.count(1):
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(state, copy)
        child = multiprocessing.get_context("fork").Process(target=upgrade_and_die_after, args=[writes])
        child.start()
        child.join()
        assert upgraded() == ({"ann": 6, "bob": 4, "cat": 2}, results[1:]), f"after {writes} statements"
        if child.exitcode != 9:
            break
    assert (child.exitcode, writes > 20) == (0, True)
