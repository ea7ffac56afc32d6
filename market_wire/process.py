"""Running a node as a process: its event loop, signals and log."""

import asyncio
import gc
import logging
import signal
import threading
from collections.abc import Awaitable, Callable

import uvloop

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_until_stopped(serve: Callable[[], Awaitable[None]], stop: Callable[[], None]) -> None:
    """Serve on a new event loop. On the main thread, Ctrl-C and SIGTERM call `stop`."""

    async def main() -> None:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                asyncio.get_running_loop().add_signal_handler(number, stop)
        await serve()

    gc.freeze()  # what the imports made lives for ever, so collections need not walk it
    uvloop.run(main())


def log_to_standard_error() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
