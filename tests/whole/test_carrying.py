"""A live market's whole units: each result is rounded, and over time everyone gets their share."""

from dataclasses import replace

import numpy as np
import pytest

from fisher_market import solve
from market_core.arrays import bounds_of
from market_core.pair_table import PairTable
from market_core.whole.carrying import rounded_with_remainders

ANY_RESULT = solve([[1.0]])


def result_of(shares, buyers=None):
    rows, goods = np.nonzero(shares)
    names = (
        buyers or tuple(f"b{row}" for row in range(len(shares))),
        tuple(f"g{good}" for good in range(shares.shape[1])),
    )
    bounds = bounds_of(np.bincount(rows, minlength=len(shares)))
    return replace(
        ANY_RESULT, buyers=names[0], goods=names[1], bounds=bounds, unit_goods=goods, units=shares[rows, goods]
    )


def rounded(shares, supplies, remainders, buyers=None):
    whole = np.zeros(shares.shape)
    whole[np.nonzero(shares)], remainders = rounded_with_remainders(result_of(shares, buyers), supplies, remainders)
    return whole, remainders


def random_shares(rng, buyer_count, supplies):
    """With ties, dust, idle buyers, and goods that do not sell out."""
    shape = buyer_count, len(supplies)
    weights = rng.choice([0, 0, 1e-9, 1, 1, 2], shape) * rng.choice([np.ones(shape), rng.uniform(0.1, 1, shape)])
    sold = supplies * rng.choice([1, 1, 1, 0.55], len(supplies))
    return weights / np.maximum(weights.sum(axis=0), 1e-300) * sold


def assert_down_or_up(whole, shares):
    assert (whole % 1 == 0).all()
    assert (np.floor(shares + 1e-7) <= whole).all()
    assert (whole <= np.ceil(shares - 1e-7)).all()


@pytest.mark.parametrize("steady", [True, False], ids=["steady", "changing"])
@pytest.mark.parametrize("seed", range(15))
def test_every_amount_and_total_is_rounded_and_the_remainders_stay_small(seed, steady):
    rng = np.random.default_rng(seed)
    buyer_count, supplies = rng.integers(2, 30), rng.integers(1, 12, rng.integers(1, 5)).astype(float)
    shares, owed, remainders = random_shares(rng, buyer_count, supplies), 0.0, PairTable.empty(1)
    for _ in range(150):
        shares = shares if steady else random_shares(rng, buyer_count, supplies)
        whole, remainders = rounded(shares, supplies, remainders)
        assert_down_or_up(whole, shares)
        assert_down_or_up(whole.sum(axis=0), shares.sum(axis=0))
        assert_down_or_up(whole.sum(axis=1), shares.sum(axis=1))
        assert (whole.sum(axis=0) <= supplies).all()
        owed = owed + shares - whole
        assert np.abs(owed).max() < (1.5 if steady else 3)


def test_three_buyers_take_turns_on_one_unit():
    remainders, turns = PairTable.empty(1), []
    for _ in range(9):
        whole, remainders = rounded(np.full((3, 1), 1 / 3), np.ones(1), remainders)
        turns.append(int(whole.argmax()))
    assert [sorted(turns[start : start + 3]) for start in (0, 3, 6)] == [[0, 1, 2]] * 3


def test_a_buyer_that_goes_and_returns_finds_its_remainder():
    halves, one = np.full((2, 1), 0.5), np.ones(1)
    whole, remainders = rounded(halves, one, PairTable.empty(1), ("ann", "bob"))
    winner, loser = ("ann", "bob") if whole[0, 0] else ("bob", "ann")
    _, remainders = rounded(np.ones((1, 1)), one, remainders, ("cat",))
    assert rounded(halves, one, remainders, (winner, loser))[0].ravel().tolist() == [0, 1]


def test_only_the_whole_part_of_a_supply_is_shared_out():
    remainders, got = PairTable.empty(1), 0
    for _ in range(10):
        whole, remainders = rounded(np.array([[2.0, 0.25], [0.5, 0.25]]), np.array([2.5, 0.5]), remainders)
        got = got + whole
    assert got.tolist() == [[16, 0], [4, 0]]


def test_a_market_in_which_nobody_gets_anything():
    assert rounded(np.zeros((0, 2)), np.ones(2), PairTable.empty(1))[0].shape == (0, 2)


@pytest.mark.parametrize("seed", range(10))
def test_the_whole_part_of_each_task_fits_in_the_whole_units(seed):
    rng = np.random.default_rng(seed)
    needs, tasks = rng.integers(0, 5, (6, 2, 3)), rng.uniform(0, 4, (6, 2, 1))  # buyers, their tasks, goods
    shares, remainders = (needs * tasks).sum(axis=1), PairTable.empty(1)
    for _ in range(20):
        whole, remainders = rounded(shares, np.ceil(shares.sum(axis=0)), remainders)
        assert ((needs * np.floor(tasks)).sum(axis=1) <= whole).all()
