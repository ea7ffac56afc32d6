"""Blocking calls to a coordinator, for operators and observers. They work with or without an event loop."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple, Self, TypeVar

import grpc
from grpc import StatusCode

from market_core.errors import InputError, SystemFailure
from market_core.measures.trace import Overview, Round
from market_core.period import Period
from market_core.result import Result, Status
from market_core.usage import Usage
from market_wire.conversions import overview_of, result_of, round_of, status_of, usage_of
from market_wire.identity import Role, tls_name
from market_wire.times import period_in, time_in, timestamp
from market_wire.transport import Transport
from market_wire.v1 import common_pb2, result_pb2
from market_wire.v1 import coordinator_pb2 as messages
from market_wire.v1.coordinator_pb2_grpc import CoordinatorServiceStub

_CALL_SECONDS = 30.0
_RETRY_SECONDS = 0.1
_RESTART_SECONDS = 60.0
_REMINDER_SECONDS = 30.0
_NO_ANSWER = (StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED, StatusCode.CANCELLED)
_CALLERS_FAULT = (
    StatusCode.INVALID_ARGUMENT,
    StatusCode.NOT_FOUND,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.PERMISSION_DENIED,
    StatusCode.UNAUTHENTICATED,
    StatusCode.UNIMPLEMENTED,
)
_Item = TypeVar("_Item")
_log = logging.getLogger(__name__)


class Unreachable(SystemFailure):
    """The coordinator did not answer. It may come back."""


class OutOfRange(InputError):
    """A result has been pruned, or is still to come."""


class _Prices(NamedTuple):
    number: int
    status: Status
    revision: int
    prices: dict[str, float]  # per unit


class PriceUpdate(_Prices):
    """The times are not among the tuple's items, so that it still unpacks into four."""

    published_at: datetime | None = None
    period: Period | None = None


class CoordinatorClient:
    """A refused call raises InputError; any other failure raises SystemFailure."""

    def __init__(self, address: str, transport: Transport) -> None:
        self._address, self._transport, self._metadata = address, transport, transport.metadata
        self._channel = transport.blocking_channel(address, tls_name(Role.COORDINATOR))
        self._stub = CoordinatorServiceStub(self._channel)
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Any thread may close the client, which ends the streams that other threads are reading."""
        self._closed.set()
        self._channel.close()

    def status(self) -> Overview:
        return overview_of(self._call("GetStatus", messages.GetStatusRequest()).status)

    def terms(self) -> common_pb2.Terms:
        terms: common_pb2.Terms = self._call("GetTerms", messages.GetTermsRequest()).terms
        return terms

    def change(
        self,
        budgets: Mapping[str, float] | None = None,
        supplies: Mapping[str, float] | None = None,
        remove_buyers: Sequence[str] = (),
        remove_goods: Sequence[str] = (),
        reserves: Mapping[str, float] | None = None,
    ) -> int:
        """Returns the revision of the terms that includes the change."""
        if reserves and not self._call("GetTerms", messages.GetTermsRequest()).knows_reserves:
            raise InputError("nothing was changed: the coordinator's release has no reserve prices; upgrade it")
        request = messages.ChangeTermsRequest(
            budgets=budgets,
            supplies=supplies,
            remove_buyers=remove_buyers,
            remove_goods=remove_goods,
            reserves=reserves,
        )
        return int(self._call("ChangeTerms", request).revision)

    def stop_clearing(self, reason: str) -> None:
        self._call("StopClearing", messages.StopClearingRequest(reason=reason))

    def revoke(self, serial_number: str) -> messages.RevokeCertificateResponse:
        request = messages.RevokeCertificateRequest(serial_number=serial_number)
        response: messages.RevokeCertificateResponse = self._call("RevokeCertificate", request)
        return response

    def usage(self, since: datetime | None, until: datetime | None, buyers: Sequence[str] = ()) -> Usage:
        request = messages.GetUsageRequest(since=timestamp(since), until=timestamp(until), buyers=buyers)
        whole = messages.GetUsageResponse()
        with self._errors_explained():
            for page in self._stub.GetUsage(request, metadata=self._metadata):
                whole.MergeFrom(page)
        return usage_of(whole)

    def backup(self) -> Iterator[bytes]:
        """The state's file, part by part."""
        with self._errors_explained():
            for part in self._stub.GetBackup(messages.GetBackupRequest(), metadata=self._metadata):
                yield part.content

    def result(self, number: int = 0, buyers: Sequence[str] = (), wait_seconds: float = 0.0) -> Result:
        """The latest by default. A coordinator that is away is waited for this long."""

        def fetch() -> Iterator[Result]:
            whole, request = result_pb2.Result(), messages.GetResultRequest(number=number, buyers=buyers)
            for response in self._stub.GetResult(request, metadata=self._metadata):
                whole.MergeFrom(response.page)
            yield result_of(whole)

        for result in self._resumed(fetch, wait_seconds):
            return result
        raise Unreachable("the client was closed")

    def watch_prices(
        self, after: int | None = None, buyers: Sequence[str] = (), wait_seconds: float = math.inf
    ) -> Iterator[PriceUpdate]:
        """Each result's prices, without gaps, through restarts of the coordinator that last up to `wait_seconds`."""
        request = messages.WatchPricesRequest(after=after, buyers=buyers)

        def updates() -> Iterator[PriceUpdate]:
            for update in self._price_updates(request):
                request.after = update.number
                yield update

        return self._resumed(updates, wait_seconds)

    def prices_of(self, numbers: range) -> list[PriceUpdate]:
        """Of results that have been published."""
        return list(islice(self.watch_prices(numbers.start - 1, wait_seconds=0.0), len(numbers)))

    def first_to_include(self, revision: int) -> PriceUpdate:
        """Wait for a result that holds for these terms or later ones. That may be the latest, also after a restart."""
        for update in self._resumed(lambda: self._price_updates(messages.WatchPricesRequest()), _RESTART_SECONDS):
            if update.revision >= revision:
                return update
        raise Unreachable("the client was closed")

    def follow(self, wait_seconds: float = math.inf) -> Iterator[Round | Overview | Result]:
        """Rounds, results and the status in the order in which they happened, resuming where a lost call left off."""
        request, goods, results_seen = messages.WatchRoundsRequest(), tuple[str, ...](), None

        def events() -> Iterator[Round | Overview | Result]:
            nonlocal goods, results_seen
            for response in self._stub.WatchRounds(request, metadata=self._metadata):
                if response.market_id != request.market_id:
                    results_seen = None
                goods = tuple(response.goods[:]) or goods
                for closed in response.rounds:
                    if results_seen is not None and closed.results_before > results_seen:
                        yield from self._result_if_kept(closed.results_before)
                    results_seen = closed.results_before
                    request.market_id, request.epoch, request.round = response.market_id, closed.epoch, closed.round
                    yield round_of(closed, goods)
                if response.HasField("status"):
                    status = overview_of(response.status)
                    at_rest = status.state in ("idle", "finished")
                    if at_rest and status.result_number > (results_seen or 0):
                        yield from self._result_if_kept(status.result_number)
                        results_seen, request.market_id = status.result_number, response.market_id
                    yield status

        def events_then_loss() -> Iterator[Round | Overview | Result]:
            status = None
            try:
                for event in events():
                    status = event if isinstance(event, Overview) else status
                    yield event
            except grpc.RpcError:
                if status is not None:
                    yield status.out_of_reach()
                raise

        return self._resumed(events_then_loss, wait_seconds)

    def _result_if_kept(self, number: int) -> Iterator[Result]:
        with suppress(OutOfRange):
            yield self.result(number)

    def _price_updates(self, request: messages.WatchPricesRequest) -> Iterator[PriceUpdate]:
        for response in self._stub.WatchPrices(request, metadata=self._metadata):
            prices = dict(sorted(response.prices.items()))
            update = PriceUpdate(response.number, status_of(response.status), response.revision, prices)
            update.published_at, update.period = time_in(response, "published_at"), period_in(response)
            yield update

    def _resumed(self, stream: Callable[[], Iterator[_Item]], wait_seconds: float) -> Iterator[_Item]:
        failing_since: float | None = None
        said_at = -math.inf
        while not self._closed.is_set():
            try:
                with self._errors_explained():
                    for item in stream():
                        failing_since, said_at = None, -math.inf
                        yield item
            except Unreachable as failure:
                now = time.monotonic()
                failing_since = failing_since or now
                if now - failing_since >= wait_seconds and not self._closed.is_set():
                    raise
                if now - said_at > _REMINDER_SECONDS and not self._closed.is_set():
                    _log.info("waiting: %s", failure)
                    said_at = now
            self._closed.wait(_RETRY_SECONDS)

    def _call(self, method: str, request: object) -> Any:
        with self._errors_explained():
            return getattr(self._stub, method)(request, metadata=self._metadata, timeout=_CALL_SECONDS)

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            code, details = error.code(), error.details()
            if code in _NO_ANSWER:
                cause = self._transport.likely_cause(details)
                raise Unreachable(f"cannot reach the coordinator at {self._address}: {cause}") from None
            if code is StatusCode.UNIMPLEMENTED:
                details = "it does not know this call. It may be of an earlier release, or not a coordinator"
            kind = (
                OutOfRange
                if code is StatusCode.OUT_OF_RANGE
                else InputError
                if code in _CALLERS_FAULT
                else SystemFailure
            )
            raise kind(f"the coordinator at {self._address} refused: {details}") from None
        except ValueError:  # what gRPC raises for a call on a closed channel
            if not self._closed.is_set():
                raise
            raise Unreachable("the client was closed") from None
