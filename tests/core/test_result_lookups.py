"""What a Python caller reads from a result, and the arguments that the entry points refuse."""

from dataclasses import replace

import numpy as np
import pytest

from coordinator.observer.wording import verdict
from fisher_market import InputError, run, save_market, solve
from fisher_market.testing import TrialMarket

VALUES = {"vision": {"h100": 7, "t4": 1}}


def test_an_unknown_name_suggests_the_nearest():
    result = solve(VALUES)
    with pytest.raises(KeyError, match=r"no buyer 'vison' \(did you mean 'vision'"):
        result.bundle("vison")
    with pytest.raises(KeyError, match=r"no good 'H100' \(did you mean 'h100'"):
        result.price("H100")


def test_spent_and_kept_add_up_to_the_budget_exactly():
    random = np.random.default_rng(0)
    budgets = random.uniform(1, 300, 30)
    result = solve(random.random((30, 60)), budgets)
    assert (result.spent + result.kept).tolist() == budgets.tolist()


def test_the_verdict_claims_no_optimum_for_a_strategy():
    result = replace(solve(VALUES), regret=0.0)
    assert verdict(replace(result, method="strategy")).endswith("their own bids have stopped changing them.")
    assert "them; no other buyer could do better" in verdict(replace(result, method="accelerated+strategy"))


@pytest.mark.parametrize("entry", [solve, run, TrialMarket])
def test_true_is_no_tolerance(entry):
    with pytest.raises(InputError, match="tol must be a positive number, not True"):
        entry(VALUES, tol=True)


def test_save_market_says_how_to_get_a_market(tmp_path):
    with pytest.raises(InputError, match="takes a Market, not dict; as_market"):
        save_market(VALUES, tmp_path / "market.json")


def test_the_frames_hold_the_result_by_name():
    result = solve({"ann": {"gpu": 3}, "bob": {"gpu": 1, "cpu": 5}}, {"ann": 6, "bob": 2}, {"gpu": 2, "cpu": 4})
    goods, buyers, allocation = result.goods_frame(), result.buyers_frame(), result.allocation_frame()
    assert goods.loc[["gpu", "cpu"], ["price", "sold"]].to_numpy() == pytest.approx(np.array([[3, 2], [0.5, 4]]))
    assert buyers.loc["bob"].to_dict() == pytest.approx({"spent": 2, "kept": 0, "utility": 20, "regret": 0})
    assert allocation[["buyer", "good"]].to_numpy().tolist() == [["ann", "gpu"], ["bob", "cpu"]]
    assert allocation[["units", "spent"]].to_numpy() == pytest.approx(np.array([[2, 6], [4, 2]]))
