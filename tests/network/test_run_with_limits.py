"""`fisher-market run` on markets with limits, tasks and reserves."""

import numpy as np
import pytest

import fisher_market as api
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium, assert_within_limits
from tests.support.markets import market_of, shared_document, shared_path
from tests.support.rounds import cleared, first_steps, trace_of

MIXED = {
    "goods": {"gpu": {"supply": 16, "reserve": 0.5}, "cpu": {"supply": 200}, "disk": {"supply": 900, "reserve": 0.01}},
    "buyers": {
        "few": {"budget": 2, "values": {"gpu": 9, "cpu": 1}, "max_units": 8, "max_each": {"gpu": 1}},
        "plain": {"budget": 3, "values": {"gpu": 20, "cpu": 1}},
        "batch": {"budget": 2, "needs": {"cpu": 4, "disk": 8}, "max_units": 10},
        "either": {
            "budget": 4,
            "tasks": {"a": {"value": 4, "needs": {"gpu": 1, "cpu": 8}}, "b": {"needs": {"cpu": 9}}},
        },
        "fixed": {"shares": {"cpu": 3, "disk": 1}},
        "both": {"rho": -2, "values": {"cpu": 4, "disk": 1}},
    },
}


@pytest.mark.parametrize("count", ["each", 3])
def test_the_rounds_equal_the_iteration_in_memory(processes, tmp_path, count):
    result = processes.start("run", processes.file(MIXED), "--json", "--processes", count, "--out", tmp_path).result()
    expected, trace = cleared(market := market_of(MIXED)), trace_of(tmp_path)
    steps = first_steps(market, expected.rounds + 1)
    for column in ("phi", "gap", "regret", "misspend"):
        np.testing.assert_allclose(trace[column], [getattr(step.figures, column) for step in steps], rtol=0, atol=1e-9)
    assert result["buyers"]["either"]["tasks"] == pytest.approx(expected.tasks["either"])
    assert (result["rule"], result["limits_bind"], result["goods"]["disk"]["price"]) == ("nash", True, 0.01)
    assert_equilibrium(MIXED, result)


@pytest.mark.parametrize("name", ["limits/gpu_jobs", "limits/cluster", "limits/seats"])
def test_a_shared_market_clears(processes, name):
    """`sections` takes too long for a test, so `python -m benchmarks.exact` runs it."""
    result = processes.start("run", shared_path(name), "--json", "--processes", 2, "--max-rounds", 1500).result()
    assert_equilibrium(shared_document(name), result)


def test_limits_hold_in_a_result_that_stopped_short_and_the_run_resumes(tmp_path):
    options = {"processes": 2, "state": tmp_path, "max_units": 5, "reserves": {"gpu": 0.1}}
    values = {f"b{index}": {"gpu": 2 + index % 7, "cpu": 1} for index in range(250)}  # enough for summaries
    supplies = {"gpu": 100, "cpu": 5000}
    stopped = api.run(values, 1, supplies, max_rounds=2, **options)
    assert stopped.status == "stopped"
    assert stopped.units.sum() > 500
    for name, entry in stopped.to_dict()["buyers"].items():
        assert_within_limits(name, {"values": values[name], "max_units": 5}, entry)
    assert api.run(values, 1, supplies, 1e-3, **options).converged


@pytest.mark.parametrize("command", [["run"], ["serve"], ["coordinator"], ["compose", "--out", "unwritten"]])
def test_the_rule_equilibrium_is_refused(processes, command):
    done = fisher_market(*command, processes.file(MIXED), "--rule", "equilibrium")
    assert (done.returncode, "use `fisher-market solve --rule equilibrium`" in done.stderr) == (2, True)


@pytest.mark.parametrize(("rule", "cause"), [("equilibrium", "cannot be found by rounds"), ("fair", "must be one of")])
def test_the_function_refuses_any_rule_but_nash(rule, cause):
    with pytest.raises(api.InputError, match=cause):
        api.run(MIXED, rule=rule)
