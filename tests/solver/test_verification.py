"""`verify` accepts equilibria, and names the condition, buyer and good of each planted fault."""

import numpy as np
import pytest

from fisher_market.files.result_reader import claim_of
from market_core.errors import InputError
from market_core.measures.verification import verify
from market_core.solver import solve_market
from tests.support.equilibrium import shared_checker
from tests.support.markets import market_of, random_document

MARKET = market_of(
    {
        "goods": {"x": {"supply": 2}, "y": {}, "junk": {}},
        "buyers": {
            "a": {"budget": 3, "values": {"x": 1, "y": [{"value": 9, "cap": 1}]}},
            "b": {"budget": 1, "values": {"x": 1, "y": 3}},
        },
    }
)
PRICES = {"x": 1, "y": 2}
BUNDLES = {"a": {"x": 2, "y": 0.5}, "b": {"y": 0.5}}


def failures(prices=(), **bundles):
    document = {
        "goods": {good: {"price": price} for good, price in (PRICES | dict(prices)).items()},
        "buyers": {buyer: {"allocation": bundle} for buyer, bundle in (BUNDLES | bundles).items()},
    }
    verdict = verify(MARKET, claim_of(document, MARKET), 1e-9)
    return {(failure.condition, failure.buyer, failure.good) for failure in verdict.failures}


def test_an_equilibrium_passes_even_if_it_hands_out_a_free_good_that_nobody_wants():
    assert failures() == set()
    assert failures(b={"y": 0.5, "junk": 1}) == set()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"prices": {"x": -1}}, ("numbers", None, "x")),
        ({"b": {"y": float("nan")}}, ("numbers", "b", "y")),
        ({"b": {"y": 0.5, "junk": 2}}, ("supply", None, "junk")),
        ({"prices": {"junk": 1}}, ("clearing", None, "junk")),
        ({"prices": {"x": None}}, ("price", "a", "x")),
        ({"prices": {"x": 1.001}}, ("budget", "a", None)),
        ({"a": {"x": 1, "y": 1}, "b": {"x": 1}}, ("caps", "a", "y")),
        ({"b": {"y": 0.4}}, ("spending", "b", None)),
        ({"prices": {"junk": 1}, "b": {"junk": 1}}, ("waste", "b", "junk")),
        ({"b": {"x": 1}}, ("regret", "b", None)),
        ({"a": {"x": 3}}, ("misspend", "a", None)),
        ({"prices": {"x": 1e308}, "a": {"x": 1e308}}, ("budget", "a", None)),
    ],
)
def test_a_fault_is_named(changes, expected):
    assert expected in failures(**changes)


@pytest.mark.parametrize("seed", range(45))
def test_true_results_pass_and_disturbed_ones_fail(seed):
    document = random_document(seed)
    market = market_of(document)
    result = solve_market(market).to_dict()
    assert not verify(market, claim_of(result, market), 1e-9).failures

    rng = np.random.default_rng(seed)
    for good in result["goods"].values():
        good["price"] *= 1 + rng.uniform(1e-4, 1e-3)
    verdict = verify(market, claim_of(result, market), 1e-9)
    assert verdict.failures
    if checker := shared_checker():
        assert verdict.worst_error == pytest.approx(checker(document, result)[0], rel=1e-3)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([], "there is no 'goods'"),
        ({"goods": {}, "buyers": []}, "'buyers' is a list"),
        ({"goods": {}, "buyers": {}, "format": 2}, "reads format 1"),
        ({"goods": {"junc": {"price": 1}}, "buyers": {}}, "good 'junc': it is not in the market .did you mean 'junk'"),
        ({"goods": {"x": {"price": "1"}}, "buyers": {}}, "good 'x': the price is the text"),
        ({"goods": {}, "buyers": {"a": {}}}, "buyer 'a': there is no 'allocation'"),
        ({"goods": {}, "buyers": {"a": {"allocation": {"x": True}}}}, "buyer 'a': good 'x': the amount"),
    ],
)
def test_a_malformed_result_names_the_place(document, message):
    with pytest.raises(InputError, match=message):
        claim_of(document, MARKET)
