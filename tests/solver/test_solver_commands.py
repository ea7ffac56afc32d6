"""`generate`, `solve` and `verify` as a user runs them, and the generators behind the first."""

import json

import numpy as np
import pytest

from market_core.generators import capped_market, dense_market, sparse_market
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium


def test_generate_solve_verify(tmp_path):
    market = tmp_path / "market.json"
    assert fisher_market("generate", "capped", market, "--values", 300, "--seed", 4).returncode == 0
    solved = fisher_market("solve", market, "--json", "--out", tmp_path / "out")
    assert solved.returncode == 0
    result = json.loads(solved.stdout)
    assert_equilibrium(json.loads(market.read_text()), result, 1e-9)

    accepted = fisher_market("verify", market, tmp_path / "out" / "result.json", "--tol", 1e-9)
    assert (accepted.returncode, accepted.stdout[:15]) == (0, "An equilibrium:")
    result["buyers"]["b2"]["allocation"] = {}
    refused = fisher_market("verify", market, "-", input=json.dumps(result))
    assert refused.returncode == 1
    assert "buyer 'b2': spends only 0 of" in refused.stdout
    verdict = json.loads(fisher_market("verify", market, "-", "--json", input=json.dumps(result)).stdout)
    assert verdict["equilibrium"] is False
    assert {failure["buyer"] for failure in verdict["failures"]} == {None, "b2"}

    broken = fisher_market("verify", market, "-", input='{"goods": ')
    assert broken.returncode == 2
    assert "standard input: not a valid result in JSON" in broken.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("generate", "dense", "--values", 5), "sized by --buyers and --goods"),
        (("generate", "sparse", "--values", 10**12), "between 1 and 100,000,000 values"),
        (("verify", "-", "-"), "cannot both be standard input"),
    ],
)
def test_bad_usage(arguments, message):
    done = fisher_market(*arguments)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize("generate", [sparse_market, capped_market])
@pytest.mark.parametrize("values", [1, 2, 11, 401, 20_000])
def test_a_generated_market_has_the_values_asked_for(generate, values):
    market = generate(values)
    assert len(market.values) == values
    assert np.diff(market.bounds).min() > 0


@pytest.mark.parametrize("generate", [dense_market, sparse_market, capped_market])
def test_the_seed_decides_the_market(generate):
    first, again, other = (generate(50, seed=seed).fingerprint() for seed in (1, 1, 2))
    assert first == again != other
