"""A node's call to the coordinator, opened again whenever it breaks."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

import grpc
from grpc import StatusCode

from market_core.errors import InputError
from market_wire.identity import Role, tls_name
from market_wire.link import Link
from market_wire.platforms import raise_open_files_limit
from market_wire.refusal import Refusal
from market_wire.transport import Transport
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest
from market_wire.v1.common_pb2 import Probe
from market_wire.v1.coordinator_pb2_grpc import CoordinatorServiceStub
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest

ACCEPTED = ("fisher-market-accepted", "yes")  # the header with which the coordinator takes a node in
ANSWERS_PROBES = ("fisher-market-answers-probes", "yes")  # the header with which a node promises that

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.05, 1.0
_REMINDER_SECONDS = 30.0
# A dead process's call can outlive it until the coordinator notices, so a taken name is tried for a while.
_NAME_PATIENCE_SECONDS = 8.0
_FINAL = (
    StatusCode.NOT_FOUND,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.PERMISSION_DENIED,
    StatusCode.UNAUTHENTICATED,
    StatusCode.UNIMPLEMENTED,
)

_Outgoing = TypeVar("_Outgoing", AttendAsBuyerRequest, AttendAsGoodRequest)
_PresenceListener = Callable[[bool], Awaitable[None]]  # told when a call is accepted, and when it ends
_log = logging.getLogger(__name__)


class CoordinatorSession(Generic[_Outgoing]):
    """`greet` gives the first message of each new call. If that is refused, `fall_back` says whether it has another."""

    def __init__(
        self,
        coordinator: str,
        transport: Transport,
        method: str,
        greet: Callable[[], _Outgoing],
        receive: Callable[[Any], None],
        fall_back: Callable[[Refusal], bool] = lambda _: False,
    ) -> None:
        self._address, self._transport, self._method = coordinator, transport, method
        self._greet: Callable[[], _Outgoing] = greet
        self._receive, self._fall_back = receive, fall_back
        self._link: Link[_Outgoing] = Link()
        self._call: Any = None
        self._probe_answer: _Outgoing
        self._accepted = False
        self._ended = asyncio.Event()
        self.expects_loss = False  # the coordinator is known to be stopping, so its absence is no news

    @property
    def present(self) -> bool:
        """Whether a call to the coordinator is open."""
        return self._call is not None and not self._link.closed

    def send(self, message: _Outgoing) -> None:
        self._link.send(message)

    def end(self) -> None:
        self._ended.set()
        self._link.close()
        if self._call is not None and not self._accepted:
            self._call.cancel()

    async def keep(self, on_presence: _PresenceListener | None = None) -> None:
        """Returns after `end`. Raises InputError if the coordinator turns this node away for good."""
        raise_open_files_limit()
        pause, last_said, said_at, name_taken_at = _FIRST_RETRY_SECONDS, "", 0.0, None
        while not self._ended.is_set():
            code, details = await self._attend(on_presence)
            now = time.monotonic()
            if self._accepted:
                pause, last_said = _FIRST_RETRY_SECONDS, ""
            elif _blames_the_greeting(code, details) and self._fall_back(Refusal(code, details)):
                continue
            name_taken_at = (name_taken_at or now) if code is StatusCode.ALREADY_EXISTS else None
            if code in _FINAL or (name_taken_at and now - name_taken_at > _NAME_PATIENCE_SECONDS):
                raise InputError(f"the coordinator at {self._address} refused: {details}")
            cause = self._transport.likely_cause(details) if code is StatusCode.UNAVAILABLE else details
            if not (self._ended.is_set() or self.expects_loss) and (
                cause != last_said or now - said_at > _REMINDER_SECONDS
            ):
                _log.info("waiting for the coordinator at %s: %s", self._address, cause)
                last_said, said_at = cause, now
            await asyncio.wait([waiter := asyncio.create_task(self._ended.wait())], timeout=pause)
            waiter.cancel()
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)

    async def _attend(self, on_presence: _PresenceListener | None) -> tuple[StatusCode, str]:
        # A new channel each time resolves the address anew, and starts with no backoff.
        async with self._transport.channel(self._address, tls_name(Role.COORDINATOR)) as channel:
            stub = CoordinatorServiceStub(channel)
            self._link, self._accepted = Link(), False
            self._link.send(first := self._greet())
            self._probe_answer = type(first)(probe=Probe())
            del first  # it can be large, and the call is long
            self._call = call = getattr(stub, self._method)(metadata=(*self._transport.metadata, ANSWERS_PROBES))
            greeting = asyncio.create_task(self._note_acceptance(call, on_presence))
            try:
                await self._link.pump(call, self._hear)
                if self._ended.is_set() and self._accepted and not call.done():
                    await call.done_writing()  # so that a last message, such as Leave, is read
                    await asyncio.wait([asyncio.ensure_future(call.code())], timeout=_LONGEST_RETRY_SECONDS)
                return StatusCode.UNAVAILABLE, ""
            except grpc.aio.AioRpcError as error:
                return error.code(), error.details() or ""
            finally:
                call.cancel()
                await greeting
                if on_presence:
                    await on_presence(False)

    def _hear(self, message: Any) -> None:
        if message.HasField("probe"):
            self._link.send(self._probe_answer)
        else:
            self._receive(message)

    async def _note_acceptance(self, call: Any, on_presence: _PresenceListener | None) -> None:
        if ACCEPTED[0] in dict(list(await call.initial_metadata())):
            self._accepted = True
            _log.info("joined the market at %s", self._address)
            if on_presence:
                await on_presence(True)


def _blames_the_greeting(code: StatusCode, details: str) -> bool:
    too_large = code is StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details
    return too_large or code in (StatusCode.NOT_FOUND, StatusCode.INVALID_ARGUMENT)
