"""The calls that read what is stored: results, usage and a backup."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import TypeVar

from grpc import StatusCode

from coordinator.service.guard import CLOSING, Guarded
from coordinator.service.views import restricted
from market_core.errors import InputError, SystemFailure, plural
from market_core.result import Result
from market_wire.conversions import result_pages, status_number, usage_pages
from market_wire.identity import Role
from market_wire.refusal import Refusal
from market_wire.server import Context, caller_of, streaming
from market_wire.times import period_message, time_in, timestamp
from market_wire.v1 import coordinator_pb2 as messages

_CHUNK_BYTES = 2**20
_Read = TypeVar("_Read")


class ReadingCalls(Guarded):
    @streaming
    async def GetResult(self, request: messages.GetResultRequest, context: Context) -> None:
        self._admit_reader(context, request.buyers)
        for page in result_pages(self._result(request.number or self._driver.store.result_count, request.buyers)):
            await context.write(messages.GetResultResponse(page=page))

    @streaming
    async def WatchPrices(self, request: messages.WatchPricesRequest, context: Context) -> None:
        driver, store = self._driver, self._driver.store
        self._admit_reader(context, request.buyers)
        number = request.after if request.HasField("after") else max(store.result_count - 1, 0)
        if number > store.result_count:
            reason = (
                f"cannot resume after result {number}, since this market has published only "
                f"{plural(store.result_count, 'result')}; is this another market?"
            )
            raise Refusal(StatusCode.OUT_OF_RANGE, reason)
        await context.send_initial_metadata(())
        while not driver.closing:
            if number == store.result_count:
                await driver.results.wait()
                continue
            self._check_reader(caller_of(context), request.buyers)  # the operator may have removed it since
            result = self._result(number := number + 1, request.buyers)
            if result.revision != self._state.membership.terms.revision:  # whether it holds for these may soon be known
                await driver.news.until(lambda: driver.closing or not self._state.rechecking)
            prices = dict(zip(result.goods, result.prices.tolist(), strict=True))
            status, revision = status_number(result.status), self._state.revision_covered_by(result)
            await context.write(
                messages.WatchPricesResponse(
                    number=number,
                    status=status,
                    revision=revision,
                    prices=prices,
                    published_at=timestamp(result.published_at),
                    period=period_message(result.period),
                )
            )
        raise Refusal(StatusCode.UNAVAILABLE, CLOSING)

    @streaming
    async def GetUsage(self, request: messages.GetUsageRequest, context: Context) -> None:
        self._admit_reader(context, request.buyers)
        if not self._state.settings.live:
            raise Refusal(StatusCode.FAILED_PRECONDITION, "this market is fixed; only `serve` keeps a record of usage")
        try:
            since, until = time_in(request, "since"), time_in(request, "until")
        except (ValueError, OverflowError) as error:
            raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
        if since and until and since > until:
            raise Refusal(StatusCode.INVALID_ARGUMENT, "`since` is later than `until`")
        driver = self._driver
        usage = await self._read(lambda: driver.store.usage(since, until, request.buyers, driver.wall_clock()))
        for page in usage_pages(usage):
            await context.write(page)

    @streaming
    async def GetBackup(self, request: object, context: Context) -> None:
        self._admit(context, Role.OPERATOR)
        if not self._driver.store.is_durable:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION, "this market was started without --state, so it stores nothing"
            )
        with await self._read(self._driver.store.backup) as copy:
            while content := await self._read(partial(copy.read, _CHUNK_BYTES)):
                await context.write(messages.GetBackupResponse(content=content))

    def stop_reading(self) -> None:
        """Call before the store closes."""
        self._reader.shutdown(cancel_futures=True)

    @cached_property
    def _reader(self) -> ThreadPoolExecutor:
        """Long reads take turns on one thread, so that they hold up no round."""
        return ThreadPoolExecutor(max_workers=1)

    async def _read(self, job: Callable[[], _Read]) -> _Read:
        try:
            return await asyncio.wrap_future(self._reader.submit(job))
        except (SystemFailure, InputError, OSError) as error:
            raise Refusal(StatusCode.INTERNAL, str(error)) from None

    def _result(self, number: int, buyers: Sequence[str]) -> Result:
        store = self._driver.store
        if not 0 < number <= store.result_count:
            raise Refusal(
                StatusCode.NOT_FOUND, f"result {number} has not been published" if number else "there is no result yet"
            )
        try:
            result = store.result(number)
        except (SystemFailure, InputError) as error:
            raise Refusal(StatusCode.DATA_LOSS, str(error)) from None
        if result is None:
            hint = (
                "" if store.is_durable else ". To keep every result, start the market with --state and without --keep"
            )
            reason = (
                f"result {number} was pruned, and is no longer kept. The earliest that is kept is {store.first_result}"
            )
            raise Refusal(StatusCode.OUT_OF_RANGE, reason + hint)
        return restricted(result, buyers, self._state.membership.goods_of(buyers)) if buyers else result
