"""Event loops on threads of their own, for callers that have none."""

import asyncio
import functools
import threading

from market_wire.process import new_event_loop

_lock = threading.Lock()


def background_loop(name: str = "fisher-market") -> asyncio.AbstractEventLoop:
    """It lasts as long as the process, since gRPC delivers the last events of a call long after the call has ended."""
    with _lock:
        return _started_loop(name)


@functools.cache
def _started_loop(name: str) -> asyncio.AbstractEventLoop:
    loop = new_event_loop()
    threading.Thread(target=loop.run_forever, name=name, daemon=True).start()
    return loop
