"""The agents of examples/ do what they say, in real markets."""

import itertools
import json
import runpy
import sys
from datetime import timedelta
from pathlib import Path

import pytest
import yaml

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
    with TrialMarket(ADVERTISERS, budgets=40, supplies=30, tol=1e-3, every=timedelta(hours=1)) as trial:
        shoes, left = trial.join(example("advertiser", "Advertiser")(total=60, periods=6), "shoes", budget=50), [60]
        for supply in (30, 40, 10, 30, 45, 30):  # in the dear period, it holds back
            trial.operator.set(supplies=dict.fromkeys(("search", "video", "banner"), supply))
            result = trial.settle()
            assert left[-1] - shoes.left == pytest.approx(result.spent[result.buyers.index("shoes")])
            left.append(shoes.left)
        assert trial.settle().bundle("shoes") == {}
    spent = [before - after for before, after in itertools.pairwise(left)]
    assert min(spent) == spent[2] < 5
    assert max(spent) < 20
    assert 0 <= shoes.left < 12


def test_the_advertiser_leaves_a_market_without_periods(capsys):
    with TrialMarket(ADVERTISERS, budgets=40, supplies=30, tol=1e-3) as trial:
        assert trial.join(example("advertiser", "Advertiser")(), "shoes", budget=50).wait(60)
    assert "serve --every" in capsys.readouterr().out


def test_the_quotas_follow_the_whole_allocation(stage, tmp_path):
    live = stage("--whole", "--state", "state")
    live.client.change(budgets={"../Evil": 1})
    follower = live.processes.start(
        "quotas",
        "gpu=requests.nvidia.com/gpu",
        "cpu=requests.cpu",
        command=[
            "env",
            f"FISHER_MARKET_COORDINATOR={live.address}",
            sys.executable,
            ROOT / "examples/kubernetes_quotas.py",
        ],
    )

    def quotas(result):
        eventually(lambda: f"result {result.number}." in follower.stdout)
        manifests = [yaml.safe_load(path.read_text()) for path in (tmp_path / "quotas").iterdir()]
        assert {manifest["kind"] for manifest in manifests} == {"ResourceQuota"}
        return {each["metadata"]["namespace"]: list(each["spec"]["hard"].values()) for each in manifests}

    live.join("ann")
    assert quotas(live.rest("ann")) == {"ann": ["2", "4"], "bob": ["0", "0"], "cat": ["0", "0"]}
    with live.restarting():
        pass
    live.join("bob")
    live.client.change(remove_buyers=["ann"])
    assert quotas(live.rest("bob")) == {"ann": ["0", "0"], "bob": ["2", "4"], "cat": ["0", "0"]}
    assert follower.stderr.count("Skipped '../Evil'") == 1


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
