"""`fisher-market run`, end to end."""

import asyncio
import contextlib
import http.client
import json
import os
import pty
import signal
import subprocess

import numpy as np
import pytest

import fisher_market as api
from market_core.dynamics.bidders import Method
from tests.support.command import COMMAND, fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.markets import (
    LARGE_SHARED,
    SMALL_SHARED,
    market_of,
    random_document,
    shared_document,
    shared_path,
    worked_examples,
)
from tests.support.processes import eventually
from tests.support.rounds import cleared, first_steps, trace_of

MIXED = random_document(62, "plain", most_buyers=6, most_goods=3)


async def run_json(*arguments, status=0):
    process = await asyncio.create_subprocess_exec(
        *COMMAND, "run", "--json", *map(str, arguments), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    output, log = await process.communicate()
    assert process.returncode == status, log.decode()
    assert b"Traceback" not in log
    return json.loads(output)


def test_the_mixed_market_has_every_kind_of_buyer():
    market = api.as_market(MIXED)
    assert (market.rho < 1).any()
    assert market.keeps_money.any()
    assert np.isfinite(market.caps).any()


@pytest.mark.parametrize(
    ("count", "method"), [("each", "accelerated"), (1, "pr"), (2, "accelerated"), (5, "pr"), (5, "accelerated")]
)
async def test_the_rounds_equal_the_iteration_in_memory(processes, tmp_path, count, method):
    result = await run_json(processes.file(MIXED), "--processes", count, "--method", method, "--out", tmp_path)
    market, trace = market_of(MIXED), trace_of(tmp_path)
    expected = cleared(market, Method(method))
    steps = first_steps(market, expected.rounds + 1, Method(method))
    assert trace["round"].tolist() == [step.round for step in steps]
    for column in ("phi", "gap", "regret", "misspend"):
        np.testing.assert_allclose(trace[column], [getattr(step.figures, column) for step in steps], rtol=0, atol=1e-14)
    assert [good["price"] for good in result["goods"].values()] == expected.prices.tolist()
    assert (result["status"], result["method"], result["rounds"]) == ("converged", method, expected.rounds)
    assert_equilibrium(MIXED, result)


async def test_two_markets_run_at_once(processes):
    documents = [random_document(seed, "ties") for seed in (1, 2)]
    results = await asyncio.gather(*(run_json(processes.file(document), "--processes", 2) for document in documents))
    for document, result in zip(documents, results, strict=True):
        assert_equilibrium(document, result)


@pytest.mark.parametrize("name", SMALL_SHARED + LARGE_SHARED)
async def test_shared_markets_converge(name):
    result = await run_json(shared_path(name), "--processes", 3 if name in LARGE_SHARED else 2)
    assert_equilibrium(shared_document(name), result)


def test_worked_examples_give_their_published_prices():
    """As islands of one market, which costs one start and leaves each example's prices as they are."""
    examples = [example for example in worked_examples() if "prices" in example["published"]]
    joined = {"goods": {}, "buyers": {}}
    for island, example in enumerate(examples):
        joined["goods"] |= {f"{island} {good}": spec for good, spec in example["market"]["goods"].items()}
        for name, buyer in example["market"]["buyers"].items():
            values = {f"{island} {good}": value for good, value in buyer["values"].items()}
            joined["buyers"][f"{island} {name}"] = buyer | {"values": values}
    result = api.run(joined, processes=2)
    for island, example in enumerate(examples):
        prices = [result.price(f"{island} {good}") for good in example["market"]["goods"]]
        rounding = 0 if example["published_decimals"] is None else 0.5 * 10 ** -example["published_decimals"]
        np.testing.assert_allclose(prices, example["published"]["prices"], atol=max(2e-3, rounding))


def test_the_worked_example_without_prices_gives_its_published_allocation():
    (example,) = [example for example in worked_examples() if "prices" not in example["published"]]
    result = api.run(example["market"], processes=2)
    np.testing.assert_allclose(result.allocation.toarray(), example["published"]["allocation"], atol=2e-3)


async def test_a_round_limit_gives_those_bids_and_names_the_unsettled(processes):
    document = random_document(0, "unwanted")
    result = await run_json(processes.file(document), "--max-rounds", 5, "--processes", 2, status=1)
    market = market_of(document)
    expected = cleared(market, most_rounds=5)
    assert (result["status"], result["rounds"]) == ("stopped", 5)
    assert [good["price"] for good in result["goods"].values()] == expected.prices.tolist()
    assert set(result["unsettled"]) >= set(expected.unsettled) != set()
    assert result["warnings"] == market.warnings()
    assert result["goods"]["unwanted"] == {"price": 0, "sold": 0}
    assert result["buyers"]["penniless"]["allocation"] == {}


async def test_a_time_limit_gives_the_result_so_far(processes):
    tie = {"buyers": {"a": {"budget": 2, "values": {"x": 2, "y": 1}}, "b": {"values": {"x": 1, "y": 2}}}}
    options = ["--method", "pr", "--tol", 1e-15, "--time-limit", 2, "--processes", 1]
    result = await run_json(processes.file(tie), *options, status=1)
    assert (result["status"], result["reason"]) == ("stopped", "the time limit of 2 s passed")


async def test_the_api_works_inside_a_running_event_loop():
    result = api.run([[2, 1], [1, 3]], budgets=[3, 1], processes=1)
    assert result.converged
    np.testing.assert_allclose(result.prices, [8 / 3, 4 / 3], rtol=1e-4)
    np.testing.assert_allclose(result.allocation.toarray(), [[1, 0.25], [0, 0.75]], atol=1e-4)


def test_a_market_in_which_nothing_can_be_bought_clears_at_once():
    result = api.run({"goods": {"x": {}}, "buyers": {"a": {"budget": 0, "values": {"x": 1}}}})
    assert (result.status, result.rounds, result.prices.tolist()) == ("converged", 0, [0])


@pytest.mark.parametrize(
    "keywords",
    [{"tol": 0}, {"tol": float("nan")}, {"method": "fast"}, {"processes": 0}, {"max_rounds": -1}, {"time_limit": "1"}],
)
def test_the_api_names_a_bad_argument(keywords):
    with pytest.raises(api.InputError, match=next(iter(keywords))):
        api.run([[1]], **keywords)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--tol", "nan"], "not a positive number"),
        (["--processes", "0"], "neither a positive whole number nor 'each'"),
        ([], "buyer 'a', good 'x'"),
    ],
)
def test_bad_input_exits_with_2(processes, arguments, complaint):
    done = fisher_market("run", processes.file({"buyers": {"a": {"values": {"x": -1}}}}), "--json", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr


def test_a_terminal_gets_live_progress_and_a_pipe_plain_lines(processes):
    command = ["run", processes.file(MIXED), "--processes", "1"]
    piped = fisher_market(*command)
    assert "Round 0:" in piped.stderr
    assert "\x1b" not in piped.stderr + piped.stdout

    screen, terminal = pty.openpty()
    with subprocess.Popen([*COMMAND, *command], stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as reader, pytest.raises(OSError, match="Input/output"):  # noqa: PT012
            while True:
                shown += reader.read(4096)
    assert b"\x1b[2K" in shown
    assert b"Converged" in shown


def test_with_stay_the_page_outlasts_the_nodes(processes):
    run = processes.start("run", processes.file(MIXED), "--processes", 1, "--stay", "--json")
    page = http.client.HTTPConnection(run.says(r"http://(127\.0\.0\.1:\d+)/")[1])
    eventually(lambda: run.stdout.endswith("}\n") and not run.workers())
    with contextlib.closing(page):
        page.request("GET", "/state.json")
        assert b"Converged" in page.getresponse().read()
    run.signal(signal.SIGINT)
    assert run.result()["status"] == "converged"
