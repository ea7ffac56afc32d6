"""Keeps a run's processes small."""

import ctypes
from dataclasses import replace

import numpy as np

from market_core.market import Market

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None)  # glibc only


def release_free_memory() -> None:
    """The allocator would otherwise keep, to the end, all that reading and seating a large market once took."""
    if _TRIM is not None:
        _TRIM(0)


def lean(market: Market) -> Market:
    """The same market. If it has no caps, they take no memory."""
    if np.isfinite(market.caps).any():
        return market
    return replace(market, caps=np.broadcast_to(np.inf, len(market.caps)))
