"""Keeps a run's processes small."""

import time
from dataclasses import replace

import numpy as np

from market_core.market import Market
from market_wire.platforms import release_free_memory

_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _WORTH_RELEASING_BYTES = 0.05, 2.0, 4 * 2**20


def keep_releasing_memory() -> None:
    """For ever. Released memory costs page faults when it is next needed, so the pauses grow while there is little."""
    pause = _SHORTEST_PAUSE_SECONDS
    while True:
        time.sleep(pause)
        was_worth_it = release_free_memory() > _WORTH_RELEASING_BYTES
        pause = _SHORTEST_PAUSE_SECONDS if was_worth_it else min(pause * 1.15, _LONGEST_PAUSE_SECONDS)


def lean(market: Market) -> Market:
    """The same market. If it has no caps, they take no memory."""
    if np.isfinite(market.caps).any():
        return market
    return replace(market, caps=np.broadcast_to(np.inf, len(market.caps)))
