"""Waits that Ctrl-C can interrupt. On Windows, Python runs no signal handler while the main thread waits on a lock."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

_SLICE_SECONDS = 0.2

_Outcome = TypeVar("_Outcome")


def wait_for(changed: threading.Condition, condition: Callable[[], bool], timeout: float | None) -> bool:
    """Says whether the condition came true in time."""
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    with changed:
        while not changed.wait_for(condition, min(_SLICE_SECONDS, deadline - time.monotonic())):
            if time.monotonic() >= deadline:
                return False
    return True


def result_of(future: Future[_Outcome]) -> _Outcome:
    while not future.done():
        wait([future], _SLICE_SECONDS)
    return future.result()
