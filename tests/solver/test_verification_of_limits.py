"""`verify` on markets with limits, tasks, complements and reserves."""

import copy
import json

import numpy as np
import pytest

from fisher_market.files.result_reader import claim_of
from market_core.errors import InputError
from market_core.measures.verification import verify
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_definition, assert_equilibrium, shared_checker
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of
from tests.support.rounds import cleared

# An equilibrium under both rules. The job is at its limit on a free good, and some ram is unsold at its reserve.
MARKET = {
    "goods": {"cpu": {"supply": 9}, "gpu": {"supply": 2}, "ram": {"supply": 8, "reserve": 0.5}, "tpu": {"supply": 0}},
    "buyers": {
        "job": {"max_units": 2, "tasks": {"run": {"needs": {"cpu": 3}}, "fly": {"needs": {"tpu": 1}}}},
        "small": {"values": {"cpu": 1}, "max_each": 1},
        "big": {"budget": 3, "needs": {"gpu": 1, "ram": 1}},
    },
}
PRICES = {"cpu": 0, "gpu": 1, "ram": 0.5, "tpu": 0}
ENTRIES = {
    "job": {"allocation": {"cpu": 6}, "tasks": {"run": 2}},
    "small": {"allocation": {"cpu": 1}},
    "big": {"allocation": {"gpu": 2, "ram": 2}, "tasks": {"task": 2}},
}
# Two seats and two students, who both prefer the first. Each rule has prices that fail under the other.
SEATS = {
    "buyers": {"a": {"values": {"x": 2, "y": 1}, "max_units": 1}, "b": {"values": {"x": 3, "y": 1}, "max_units": 1}}
}
SEATS_BY_RULE = {"nash": ({"x": 1 / 1.25, "y": 0}, 0.25), "equilibrium": ({"x": 2, "y": 0}, 0.5)}


def result_of(prices, entries, **more):
    return {"goods": {good: {"price": price} for good, price in prices.items()}, "buyers": entries, **more}


def verdict_of(document, result, tolerance=1e-9):
    market = market_of(document)
    return verify(market, claim_of(result, market), tolerance)


def named(verdict):
    return {(failure.condition, failure.buyer, failure.good, failure.task) for failure in verdict.failures}


@pytest.mark.parametrize("rule", ["nash", "equilibrium"])
@pytest.mark.parametrize(
    ("prices", "entries", "expected"),
    [
        ({"ram": 0.4}, {}, ("reserve", None, "ram", None)),
        ({"ram": 0.6, "gpu": 0.9}, {}, ("clearing", None, "ram", None)),
        ({}, {"job": {"allocation": {"cpu": 7.5}, "tasks": {"run": 2.5}}}, ("limits", "job", None, "run")),
        ({}, {"small": {"allocation": {"cpu": 1 + 1e-9}}}, ("limits", "small", "cpu", None)),
        ({}, {"job": {"allocation": {"cpu": 5}, "tasks": {"run": 2}}}, ("needs", "job", "cpu", None)),
        ({}, {"job": {"allocation": {"cpu": 6}}}, ("needs", "job", "cpu", None)),
        ({}, {"job": {"allocation": {"cpu": 3}, "tasks": {"run": 1, "fly": 1}}}, ("needs", "job", None, "fly")),
        ({}, {"big": ENTRIES["big"] | {"allocation": {"gpu": 2, "ram": 2, "cpu": 1}}}, ("needs", "big", "cpu", None)),
        ({}, {"job": {"allocation": {}, "tasks": {"run": -1}}}, ("numbers", "job", None, "run")),
        ({"gpu": 0, "ram": 0}, {}, ("price", "big", None, "task")),
        ({}, {"job": {"allocation": {"cpu": 3}, "tasks": {"run": 1}}}, ("regret", "job", None, None)),
    ],
)
def test_a_fault_is_named(rule, prices, entries, expected):
    assert not verdict_of(MARKET, result_of(PRICES, ENTRIES, rule=rule)).failures
    spoiled = result_of(PRICES | prices, ENTRIES | entries, rule=rule)
    assert expected in named(verdict_of(MARKET, spoiled))
    with pytest.raises(AssertionError):
        assert_definition(MARKET, spoiled, 1e-9)


@pytest.mark.parametrize(("rule", "other"), [("nash", "equilibrium"), ("equilibrium", "nash")])
def test_a_result_is_judged_by_the_rule_that_it_names(rule, other):
    prices, share = SEATS_BY_RULE[rule]
    entries = {"a": {"allocation": {"x": share, "y": 1 - share}}, "b": {"allocation": {"x": 1 - share, "y": share}}}
    assert not verdict_of(SEATS, result_of(prices, entries, rule=rule)).failures
    assert_equilibrium(SEATS, result_of(prices, entries, rule=rule), 1e-9)
    assert ("regret", "a", None, None) in named(verdict_of(SEATS, result_of(prices, entries, rule=other)))
    assert verdict_of(SEATS, result_of(prices, entries)).rule == "nash"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rule": "fair"}, "its rule is .*fair.*, but must be nash or equilibrium"),
        ({"rule": ["nash"]}, "its rule is a list"),
        ({"buyers": {"job": {"allocation": {}, "tasks": {"runs": 1}}}}, "buyer 'job': task 'runs': .*mean 'run'"),
        ({"buyers": {"small": {"allocation": {}, "tasks": {"run": 1}}}}, "buyer 'small': task 'run': it is not among"),
        ({"buyers": {"job": {"allocation": {}, "tasks": 2}}}, "buyer 'job': 'tasks' is .*must be a mapping"),
        ({"buyers": {"job": {"allocation": {}, "tasks": {"run": "2"}}}}, "task 'run': the amount is the text"),
    ],
)
def test_an_unknown_rule_or_task_is_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        verdict_of(MARKET, result_of(PRICES, ENTRIES) | changes)


def test_the_command_names_the_rule_and_the_task(tmp_path):
    (market := tmp_path / "market.json").write_text(json.dumps(MARKET))
    result = json.dumps(result_of(PRICES | {"gpu": 0, "ram": 0}, ENTRIES, rule="equilibrium"))
    done = fisher_market("verify", market, "-", input=result)
    assert done.returncode == 1
    assert done.stdout.startswith("Not an equilibrium under the rule equilibrium: ")
    assert "buyer 'big', task 'task': wants without limit what is free" in done.stdout
    document = json.loads(fisher_market("verify", market, "-", "--json", input=result).stdout)
    assert (document["rule"], document["failures"][-1]["task"]) == ("equilibrium", "task")


def spoiled_copies(result, rng):
    yield result
    yield result | {"rule": "equilibrium"}
    for rule in ("nash", "equilibrium"):
        repriced, resized = copy.deepcopy(result), copy.deepcopy(result)
        for good in repriced["goods"].values():
            good["price"] *= rng.uniform(0.8, 1.2)
        entry, factor = rng.choice(list(resized["buyers"].values())), rng.choice([0.9, 1.1])
        for key in entry.keys() & {"allocation", "tasks"}:
            entry[key] = {name: units * factor for name, units in entry[key].items()}
        yield from (repriced | {"rule": rule}, resized | {"rule": rule})


@pytest.mark.parametrize("seed", range(14))
def test_it_agrees_with_the_independent_definitions(seed):
    document = limited_document(seed, most_buyers=6)
    result = cleared(market_of(document), most_rounds=200)
    assert not (result.converged and verdict_of(document, result.to_dict(), 1e-6).failures)
    # The definitions weigh some errors differently, so they need not agree near the tolerance.
    for claim in spoiled_copies(result.to_dict(), np.random.default_rng(seed)):
        verdict = verdict_of(document, claim, 1e-4)
        if not verdict.failures:
            assert_equilibrium(document, claim, 1e-3)
        elif any(failure.error > 1e-2 for failure in verdict.failures):
            with pytest.raises(AssertionError):
                assert_definition(document, claim, 1e-5)
            if checker := shared_checker():
                assert checker(document, claim)[0] > 1e-3
