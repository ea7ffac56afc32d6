"""Keeps a run's processes small."""

import ctypes
import mmap
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from market_core.market import Market

_LIBC = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_LIBC, "malloc_trim")
_PAGE_COUNTS = Path("/proc/self/statm")
_ARENA_LIMIT_OPTION = -8  # M_ARENA_MAX
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _WORTH_RELEASING_BYTES = 0.05, 2.0, 4 * 2**20


def share_one_heap() -> None:
    """For the rest of this process. Memory that a thread frees in a heap of its own cannot all be released."""
    if _IS_GLIBC:
        _LIBC.mallopt(_ARENA_LIMIT_OPTION, 1)


def release_free_memory() -> int:
    """Gives the bytes released. The allocator would otherwise keep all that a large market's first rounds took."""
    if not (_IS_GLIBC and _PAGE_COUNTS.exists()):
        return 0
    before = _resident_bytes()
    _LIBC.malloc_trim(0)
    return before - _resident_bytes()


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


def _resident_bytes() -> int:
    return int(_PAGE_COUNTS.read_bytes().split()[1]) * mmap.PAGESIZE
