from learner import Learner

from fisher_market.testing import TrialMarket


def test_it_learns_that_the_h100_is_the_better_buy():
    with TrialMarket("market.yaml") as trial:
        agent = trial.join(Learner(), "learner", budget=100)
        bundle = trial.settle().bundle("learner")

    assert agent.values == {"h100": 9.0, "t4": 0.5}
    assert bundle["h100"] > 1
    assert bundle.get("t4", 0) < 0.01
