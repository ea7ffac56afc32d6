"""One end of a two-way stream. It has one reader and one writer, since gRPC allows no overlapping writes."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import grpc

from market_wire import limits

_Outgoing = TypeVar("_Outgoing")


class Link(Generic[_Outgoing]):
    def __init__(self, on_send: Callable[[], None] | None = None) -> None:
        self._on_send = on_send
        self._queue: deque[_Outgoing] = deque()
        self._wake = asyncio.Event()
        self._error: Exception | None = None
        self.closed = False

    def send(self, message: _Outgoing) -> None:
        """Never blocks. A peer that has stopped reading loses messages, which the protocol tolerates."""
        if not self.closed and len(self._queue) < limits.QUEUED_MESSAGES:
            self._queue.append(message)
            self._wake.set()
            if self._on_send:
                self._on_send()

    def close(self, error: Exception | None = None) -> None:
        """Have `pump` return, or raise this error, once what is queued has been written."""
        if not self.closed:
            self.closed, self._error = True, error
            self._wake.set()

    async def pump(self, stream: Any, receive: Callable[[Any], None]) -> None:
        """Carry messages both ways over a client's call or a server's context, until either side ends it."""
        reader = asyncio.create_task(self._read(stream, receive))
        _READERS.add(reader)
        reader.add_done_callback(_READERS.discard)
        try:
            if isinstance(stream, grpc.aio.Call) and not await _connects(stream, reader):
                self._queue.clear()
            while self._queue or not self.closed:
                if self._queue:
                    await stream.write(self._queue.popleft())
                else:
                    self._wake.clear()
                    await self._wake.wait()
        except (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError, _batch_error()):
            await asyncio.wait([reader])  # the stream is broken, and the reader learns why
        except asyncio.CancelledError:  # which is also what a write raises on a call that we hung up
            if (task := asyncio.current_task()) is None or task.cancelling():
                raise
        finally:
            self.closed = True
        if self._error is not None:
            raise self._error

    async def _read(self, stream: Any, receive: Callable[[Any], None]) -> None:
        # Never cancelled, since that leaks native memory: the read ends when the call does.
        try:
            while (message := await stream.read()) is not grpc.aio.EOF and not self.closed:
                receive(message)
                del message  # it can be large, and the next may be long in coming
        except Exception as error:
            self.close(error)
        finally:
            self.close()


_READERS: set[asyncio.Task[None]] = set()  # the event loop holds tasks only weakly


async def _connects(call: Any, reader: asyncio.Task[None]) -> bool:
    """A write would wait for ever on a call that is hung up before it connects. A read ends."""
    connecting = asyncio.create_task(call.wait_for_connection())
    connecting.add_done_callback(lambda done: done.cancelled() or done.exception())  # the reader reports it
    try:
        await asyncio.wait([connecting, reader], return_when=asyncio.FIRST_COMPLETED)
        return connecting.done()
    finally:
        connecting.cancel()


def _batch_error() -> type[Exception]:
    """What a server's write raises once the client has gone. gRPC does not export it."""
    error: type[Exception] = grpc._cython.cygrpc.ExecuteBatchError  # type: ignore[attr-defined]
    return error
