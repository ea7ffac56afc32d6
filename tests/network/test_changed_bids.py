"""A large process sends only the bids that changed."""

import numpy as np
import pytest

import fisher_market
from market_core.generators import sparse_market
from market_wire.packing import pack_changes, pack_floats, pack_indices, unpack_changes
from market_wire.refusal import Refusal
from tests.support.rounds import cleared


@pytest.mark.parametrize("changes", [0, 1, 300, 2_000])
def test_the_goods_get_the_same_bids_from_fewer_bytes(changes):
    rng = np.random.default_rng(changes)
    bids = (standing := rng.random(2_000)).copy()
    bids[rng.choice(len(bids), changes, replace=False)] += 1
    packed, pairs = pack_changes(bids, standing)
    assert 0 < len(packed) + len(pairs) <= min(bids.nbytes, 12 * max(changes, 1))
    heard = unpack_changes(packed, pairs, len(standing))
    standing[heard.pairs] = heard.bids
    assert standing.tolist() == bids.tolist()


def test_a_change_to_a_pair_that_is_not_the_sender_s_is_refused():
    with pytest.raises(Refusal, match="changed_pairs: 3 is not below 3"):
        unpack_changes(pack_floats(np.ones(1)), pack_indices(np.array([3])), 3)


def test_the_rounds_still_equal_the_iteration_in_memory():
    market = sparse_market(5_000)
    result = fisher_market.run(market, processes=3, max_rounds=80)
    assert result.prices.tolist() == cleared(market, most_rounds=80).prices.tolist()
