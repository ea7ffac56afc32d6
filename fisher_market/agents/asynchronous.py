"""What an agent that is written with asyncio needs: its `async` methods awaited, and its outcomes as a stream."""

import asyncio
import contextlib
import inspect
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any, Self

from fisher_market.agents.background import background_loop
from fisher_market.agents.outcome import Outcome

MOST_UNHEARD = 1_000  # outcomes that wait for a slow agent; beyond this the oldest go


class Methods:
    """Calls an author's methods from a thread that may block. One that is `async` runs on the author's event loop.

    An agent that was not started from a loop gets a spare one, so that it can never hold up the bidding.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop | None = None) -> None:
        self._loop = loop

    def call(self, method: Callable[..., Any], *arguments: object) -> Any:
        if not inspect.isawaitable(answer := method(*arguments)):
            return answer
        self._loop = self._loop or background_loop("async agents")
        if isinstance(answer := asyncio.run_coroutine_threadsafe(_awaited(answer), self._loop).result(), SystemExit):
            raise answer
        return answer

    def is_on_their_loop(self) -> bool:
        try:
            return asyncio.get_running_loop() is self._loop
        except RuntimeError:
            return False


async def _awaited(answer: Awaitable[Any]) -> Any:
    try:
        return await answer
    except SystemExit as wish:  # it would end the loop
        return wish


class Outcomes:
    """For `async for`, on the loop on which it was made. Any thread may `add` and `end`."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.ended = asyncio.Event()
        self._waiting: deque[Outcome] = deque(maxlen=MOST_UNHEARD)
        self._news = asyncio.Event()
        self._failure: BaseException | None = None

    def add(self, outcome: Outcome) -> None:
        self._waiting.append(outcome)
        self._set(self._news)

    def end(self, served: Future[None]) -> None:
        self._failure = served.exception()
        self._set(self.ended, self._news)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Outcome:
        while not self._waiting:
            if self.ended.is_set():
                raise self._failure or StopAsyncIteration
            await self._news.wait()
            self._news.clear()
        return self._waiting.popleft()

    def _set(self, *events: asyncio.Event) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            for event in events:
                self.loop.call_soon_threadsafe(event.set)
