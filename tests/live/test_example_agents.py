"""The agents of examples/ do what they say, in real markets."""

import itertools
import json
import runpy
from pathlib import Path

import pytest

import fisher_market
from fisher_market.testing import TrialMarket
from tests.live.stage import MARKET
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually

ROOT = Path(__file__).parents[2]
ADVERTISERS = {"hats": {"search": 3, "video": 1}, "bags": {"video": 3, "banner": 1}}


def example(module, name):
    return runpy.run_path(str(ROOT / "examples" / f"{module}.py"))[name]


def test_the_advertiser_makes_its_money_last_and_uses_it():
    with TrialMarket(ADVERTISERS, budgets=40, supplies=30, tol=1e-3) as trial:
        shoes, left = trial.join(example("advertiser", "Advertiser")(total=60, periods=6), "shoes", budget=50), [60]
        for supply in (30, 40, 10, 30, 45, 30):  # in the dear period, it holds back
            trial.operator.set(supplies=dict.fromkeys(("search", "video", "banner"), supply))
            trial.settle()
            trial.operator.set(budgets={"shoes": 100 + supply})  # a result, but no period
            trial.settle()
            assert shoes.left == left[-1]
            shoes.end_period()
            left.append(shoes.left)
        assert trial.settle().bundle("shoes") == {}
    spent = [before - after for before, after in itertools.pairwise(left)]
    assert min(spent) == spent[2] < 5
    assert max(spent) < 20
    assert 0 <= shoes.left < 12


def test_the_advertiser_pays_for_periods_in_which_nothing_is_published():
    with TrialMarket(ADVERTISERS, budgets=40, supplies=30, tol=1e-3) as trial:
        shoes = example("advertiser", "Advertiser")(total=60, periods=3, period_seconds=0.05)
        shoes.update = lambda values=None: None  # so the market stays idle
        trial.join(shoes, "shoes", budget=50)
        eventually(lambda: shoes.periods_left == 0 or shoes.left == 0)
    assert 0 <= shoes.left < 60 - shoes.standing.spent


def test_the_job_learns_its_throughput_and_moves_to_the_gpu_that_suits_it():
    market = json.loads((Path(fisher_market.__file__).parent / "example.json").read_text())
    with TrialMarket(market, tol=1e-4) as trial:
        job = trial.join(example("training_job", "TrainingJob")(), "job", budget=200)
        result = trial.settle()
    assert job.values == pytest.approx({"h100": 700, "a100": 620, "t4": 150})
    market["buyers"]["job"] = {"budget": 200, "values": job.values}
    assert_equilibrium(market, result.to_dict(), tolerance=1e-4)
    assert result.bundle("job")["a100"] > 5


@pytest.mark.parametrize("tls", [False, True])
def test_an_agent_made_of_generated_stubs_reaches_the_equilibrium(stage, plain_agent, certs, tls):
    live = stage(certs=certs if tls else None)
    if not tls:  # with two routes
        live.processes.start("good", "gpu", "--coordinator", live.address).says("joined the market")
    live.join("ann")
    live.join("bob")
    arguments = [
        live.address,
        "cat",
        json.dumps(MARKET["buyers"]["cat"]["values"]),
        *live.identity_option("buyer-cat")[1:],
    ]
    cat = live.processes.start(*arguments, command=plain_agent)
    result = live.equilibrium(MARKET)
    eventually(lambda: f'"result": {result.number},' in cat.stdout and cat.stdout.endswith("\n"))
    assert json.loads(cat.stdout.splitlines()[-1])["allocation"] == result.bundle("cat")

    live.client.change(remove_buyers=["cat"])
    assert (cat.wait(), cat.stderr.splitlines()[-1]) == (1, "PERMISSION_DENIED: the operator removed buyer 'cat'")
