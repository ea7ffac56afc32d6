import numpy as np
import pytest

from fisher_market.launch.packing import pack
from tests.support.markets import market_of, random_document


@pytest.mark.parametrize("seed", range(20))
def test_every_node_is_in_exactly_one_of_as_many_processes_as_asked(seed):
    market = market_of(random_document(seed, most_buyers=20, most_goods=12))
    nodes = len(market.buyers) + len(market.goods)
    for processes in [*range(1, nodes + 2), "each"]:
        shares = pack(market, processes)
        assert len(shares) == (nodes if processes == "each" else min(processes, nodes))
        assert all(len(share.buyers) + len(share.goods) for share in shares)
        assert np.concatenate([share.buyers for share in shares]).tolist() == list(range(len(market.buyers)))
        assert np.concatenate([share.goods for share in shares]).tolist() == list(range(len(market.goods)))
