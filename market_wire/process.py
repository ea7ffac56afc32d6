"""Running a node as a process: its event loop, signals and log."""

import asyncio
import gc
import logging
import signal
import threading
from collections.abc import Awaitable, Callable
from contextlib import ExitStack

from market_wire.platforms import event_loop_factory, handling_signal

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

new_event_loop = event_loop_factory()


def run_until_stopped(serve: Callable[[], Awaitable[None]], stop: Callable[[], None]) -> None:
    """Serve on a new event loop. On the main thread, Ctrl-C and SIGTERM call `stop`."""

    async def main() -> None:
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():
                for number in STOP_SIGNALS:
                    handlers.enter_context(handling_signal(asyncio.get_running_loop(), number, stop))
            await serve()

    gc.freeze()  # what the imports made lives for ever, so collections need not walk it
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(main())


def log_to_standard_error() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
