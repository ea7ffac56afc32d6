"""Keeps a run's processes small."""

import ctypes
import mmap
from dataclasses import replace
from pathlib import Path

import numpy as np

from market_core.market import Market

_LIBC = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_LIBC, "malloc_trim")
_PAGE_COUNTS = Path("/proc/self/statm")
_MOST_ARENAS = -8  # M_ARENA_MAX


def share_one_heap() -> None:
    """For the rest of this process. Memory that a thread frees in a heap of its own cannot all be released."""
    if _IS_GLIBC:
        _LIBC.mallopt(_MOST_ARENAS, 1)


def release_free_memory() -> int:
    """Gives the bytes released. The allocator would otherwise keep all that a large market's first rounds took."""
    if not (_IS_GLIBC and _PAGE_COUNTS.exists()):
        return 0
    before = _resident_bytes()
    _LIBC.malloc_trim(0)
    return before - _resident_bytes()


def lean(market: Market) -> Market:
    """The same market. If it has no caps, they take no memory."""
    if np.isfinite(market.caps).any():
        return market
    return replace(market, caps=np.broadcast_to(np.inf, len(market.caps)))


def _resident_bytes() -> int:
    return int(_PAGE_COUNTS.read_bytes().split()[1]) * mmap.PAGESIZE
