"""Keeps a run's processes small."""

import ctypes
from dataclasses import replace

import numpy as np

from market_core.market import Market

_LIBC = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_LIBC, "malloc_trim")
_MOST_ARENAS = -8  # M_ARENA_MAX


def share_one_heap() -> None:
    """For the rest of this process. Memory that a thread frees in a heap of its own cannot all be released."""
    if _IS_GLIBC:
        _LIBC.mallopt(_MOST_ARENAS, 1)


def release_free_memory() -> None:
    """The allocator would otherwise keep, to the end, all that reading and seating a large market once took."""
    if _IS_GLIBC:
        _LIBC.malloc_trim(0)


def lean(market: Market) -> Market:
    """The same market. If it has no caps, they take no memory."""
    if np.isfinite(market.caps).any():
        return market
    return replace(market, caps=np.broadcast_to(np.inf, len(market.caps)))
