"""A large process sends only the bids that changed, and the goods touch only those."""

import numpy as np
import pytest

import fisher_market
from buyer_node.route import Route
from good_node.bids import Bids
from market_core.arrays import Groups
from market_core.dynamics.changes import Changes
from market_core.generators import sparse_market
from market_wire.packing import pack_changes, pack_floats, pack_indices, unpack_bids
from market_wire.refusal import Refusal
from market_wire.v1.good_pb2 import TradeRequest
from tests.support.rounds import cleared

PAIRS = 60


def some_changes(rng):
    pairs = np.flatnonzero(rng.random(PAIRS) < rng.choice([0, 0.05, 0.5]))
    return Changes(rng.random(len(pairs)), pairs)


@pytest.mark.parametrize("pairs", [np.arange(PAIRS), np.arange(20, 30), np.arange(3, PAIRS, 7)])
def test_a_route_is_sent_just_its_own_changes_and_never_a_pass(pairs):
    rng, route = np.random.default_rng(0), Route(np.arange(1), pairs, np.zeros(PAIRS, dtype=int))
    for _ in range(50):
        standing, changes = rng.random(PAIRS), some_changes(rng)
        bids, places = pack_changes(route.part_of(changes, standing))
        heard = unpack_bids(TradeRequest(bids=bids, changed_pairs=places), len(pairs))
        assert len(heard.amounts) == max(np.isin(changes.places, pairs).sum(), 1)
        assert heard.applied_to(standing[pairs]).tolist() == changes.applied_to(standing)[pairs].tolist()


def test_the_goods_sums_follow_the_changes_round_after_round():
    rng, goods, standing = np.random.default_rng(1), np.arange(PAIRS) % 4, np.zeros(PAIRS)
    bids = Bids(Groups(np.full(PAIRS // 4, 4)), goods, 4, standing.copy())
    told = None
    for _ in range(250):
        changes = some_changes(rng) if rng.random() < 0.95 else Changes(rng.random(PAIRS))
        bids.hold(slice(0, PAIRS), changes)
        held = changes.applied_to(standing)
        np.testing.assert_allclose(bids.held_by_buyer(), held.reshape(-1, 4).sum(axis=1), rtol=1e-13)
        if (changed := bids.changed_buyers()) is not None:
            assert np.delete(bids.held_by_buyer() - told, changed).tolist() == [0] * (len(told) - len(changed))
        told = bids.held_by_buyer().copy()
        assert bids.held_by_good().tolist() == np.bincount(goods, held).tolist()
        assert bids.standing().tolist() == standing.tolist()
        uncounted = rng.random(PAIRS // 4) < 0.3 if rng.random() < 0.05 else None
        bids.commit(uncounted)
        standing = held if uncounted is None else np.where(uncounted.repeat(4), standing, held)


def test_naming_a_pair_twice_does_not_hide_spending():
    bids = Bids(Groups(np.array([2])), np.arange(2), 2, np.array([1.0, 0.0]))
    assert bids.held_by_buyer().tolist() == [1]
    bids.hold(slice(0, 2), Changes(np.array([0.0, 0.0, 2.0]), np.array([0, 0, 1])))
    assert bids.held_by_buyer().tolist() == [2]


def test_a_change_to_a_pair_that_is_not_the_sender_s_is_refused():
    with pytest.raises(Refusal, match="changed_pairs: 3 is not below 3"):
        unpack_bids(TradeRequest(bids=pack_floats(np.ones(1)), changed_pairs=pack_indices(np.array([3]))), 3)


@pytest.mark.parametrize("processes", [3, 10], ids=["one process of goods", "two"])
def test_the_rounds_still_equal_the_iteration_in_memory(processes):
    market = sparse_market(20_000)
    result, expected = fisher_market.run(market, processes=processes, max_rounds=80), cleared(market, most_rounds=80)
    assert result.prices.tolist() == expected.prices.tolist()
    np.testing.assert_allclose(result.utilities, expected.utilities, rtol=1e-12)
    assert set(result.unsettled) == set(expected.unsettled)
