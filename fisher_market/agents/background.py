"""One event loop on a thread of its own, for callers that have none."""

import asyncio
import functools
import threading

import uvloop

_lock = threading.Lock()


def background_loop() -> asyncio.AbstractEventLoop:
    """It lasts as long as the process, since gRPC delivers the last events of a call long after the call has ended."""
    with _lock:
        return _started_loop()


@functools.cache
def _started_loop() -> asyncio.AbstractEventLoop:
    loop = uvloop.new_event_loop()
    threading.Thread(target=loop.run_forever, name="fisher-market", daemon=True).start()
    return loop
