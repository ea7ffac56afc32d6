"""The same market gives the same rounds and the same solution as it did in the release."""

import json

import numpy as np
import pytest

from market_core.dynamics.bidders import Method
from market_core.solver import solve_market
from tests.support.markets import market_of, random_document
from tests.support.rounds import first_steps

DOCUMENTS = [random_document(seed, most_buyers=20) for seed in range(27)]
ROUNDS = 60
AS_RELEASED = f"""
import itertools, json, sys
from fisher_market import load_market, solve
from market_core.iteration import iterate
from market_core.response import Method

def played(market, method):
    return [step.money.tolist() for step in itertools.islice(iterate(market, method), {ROUNDS})]

markets = map(load_market, sys.argv[1:])
print(json.dumps([
    {{method: played(market, method) for method in Method}}
    | {{"prices": solve(market).prices.tolist(), "fingerprint": market.fingerprint()}}
    for market in markets
]))
"""


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("market") / "market.json" for _ in DOCUMENTS]
    for path, document in zip(paths, DOCUMENTS, strict=True):
        path.write_text(json.dumps(document))
    return json.loads(release.output("-c", AS_RELEASED, *paths))


def test_rounds_prices_and_fingerprints_are_those_of_the_release(released):
    for document, expected in zip(DOCUMENTS, released, strict=True):
        market = market_of(document)
        assert market.fingerprint() == expected["fingerprint"]
        np.testing.assert_allclose(solve_market(market).prices, expected["prices"], rtol=1e-12)
        for method in Method:
            money = [step.money for step in first_steps(market, ROUNDS, method)]
            np.testing.assert_allclose(money, expected[method], rtol=1e-9)
