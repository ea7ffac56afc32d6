"""CoordinatorService: checks who is calling, and passes the call on to the state machine."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

import grpc
from grpc import StatusCode

from coordinator.driver import Driver
from coordinator.membership.membership import NameTaken
from coordinator.overview import overview
from coordinator.probes import Probes
from coordinator.views import restricted
from market_core.errors import InputError, SystemFailure, listing
from market_core.result import Result
from market_wire.conversions import result_pages, status_message, status_number
from market_wire.coordinator_session import ACCEPTED, ANSWERS_PROBES
from market_wire.identity import Caller, Role
from market_wire.limits import EARNED, GREETING_SECONDS, Allowances
from market_wire.link import Link
from market_wire.refusal import Refusal
from market_wire.server import Context, caller_of, refusing, streaming
from market_wire.v1 import coordinator_pb2 as messages

_BATCH_SECONDS = 0.1  # watchers get rounds in batches, so that they cost a round almost nothing
_ONLOOKERS = (Role.OPERATOR, Role.OBSERVER)
_CLOSING = "the coordinator is shutting down"
_log = logging.getLogger(__name__)


class CoordinatorService:
    def __init__(self, driver: Driver) -> None:
        self._driver, self._state = driver, driver.state
        self.allowances = Allowances()
        self.watchers = 0
        self._probes = Probes(driver)

    @streaming
    async def AttendAsBuyer(self, requests: object, context: Context) -> None:
        await self._attend(self._admit(context, Role.BUYER), context)

    @streaming
    async def AttendAsGood(self, requests: object, context: Context) -> None:
        await self._attend(self._admit(context, Role.GOOD), context)

    @refusing(messages.GetStatusResponse)
    async def GetStatus(self, request: object, context: Context) -> messages.GetStatusResponse:
        self._admit(context, *_ONLOOKERS)
        self._state.clock.now = self._driver.now()
        return messages.GetStatusResponse(status=status_message(overview(self._state)))

    @streaming
    async def WatchRounds(self, request: messages.WatchRoundsRequest, context: Context) -> None:
        self._admit(context, *_ONLOOKERS)
        driver, round_log, market_id = self._driver, self._state.clearing.round_log, self._driver.store.market_id
        cursor = (request.epoch, request.round) if request.market_id == market_id else round_log.clearing_start
        goods_sent: tuple[str, ...] = ()
        self.watchers += 1
        try:
            while not driver.closing:
                seen, results = driver.news.count, driver.results.count
                goods, rounds = round_log.batch_after(cursor, driver.store.rounds_between)
                response = messages.WatchRoundsResponse(market_id=market_id, rounds=rounds)
                if rounds:
                    cursor = rounds[-1].epoch, rounds[-1].round
                    response.goods.extend(goods if goods != goods_sent else ())
                    goods_sent = goods
                if caught_up := round_log.is_latest(cursor) or not rounds:
                    response.status.CopyFrom(status_message(overview(self._state)))
                await context.write(response)
                if caught_up and results == driver.results.count:
                    await driver.results.wait(_BATCH_SECONDS)
                    if seen == driver.news.count:
                        await driver.news.wait()
        finally:
            self.watchers -= 1
            driver.news.fire()
        raise Refusal(StatusCode.UNAVAILABLE, _CLOSING)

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
            raise Refusal(
                StatusCode.OUT_OF_RANGE,
                f"only {store.result_count} results have been published; is this another market?",
            )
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
                messages.WatchPricesResponse(number=number, status=status, revision=revision, prices=prices)
            )
        raise Refusal(StatusCode.UNAVAILABLE, _CLOSING)

    @refusing(messages.GetTermsResponse)
    async def GetTerms(self, request: object, context: Context) -> messages.GetTermsResponse:
        self._admit(context, Role.OPERATOR)
        return messages.GetTermsResponse(terms=self._state.membership.terms.message(), knows_reserves=True)

    @refusing(messages.ChangeTermsResponse)
    async def ChangeTerms(self, request: messages.ChangeTermsRequest, context: Context) -> messages.ChangeTermsResponse:
        self._admit(context, Role.OPERATOR)
        try:
            self._driver.store.save_terms(terms := self._state.terms_after(request))
        except (SystemFailure, InputError) as error:
            raise Refusal(StatusCode.INTERNAL, f"nothing was changed: {error}") from None
        self._state.set_terms(terms)
        self._driver.step()
        return messages.ChangeTermsResponse(revision=terms.revision)

    @refusing(messages.StopClearingResponse)
    async def StopClearing(
        self, request: messages.StopClearingRequest, context: Context
    ) -> messages.StopClearingResponse:
        self._admit(context, Role.OPERATOR)
        self._state.stop_clearing(request.reason[:200] or "the operator stopped it", self._driver.now())
        self._driver.step()
        return messages.StopClearingResponse()

    async def _attend(self, caller: Caller, context: Context) -> None:
        driver, state = self._driver, self._state
        greeting = await _first_message(context)
        try:
            session = state.join(greeting, caller)
        except Refusal as refusal:
            _log.warning("refused a node at %s: %s", caller.address, refusal.reason)
            if isinstance(refusal, NameTaken):
                self._probes.send(refusal.holder)
            raise
        del greeting  # it can be large, and this call is long
        allowance = self.allowances.of(caller.key)
        driver.links[session] = link = Link[Any](on_send=allowance.earn)
        if ANSWERS_PROBES in (context.invocation_metadata() or ()):
            self._probes.willing.add(session)

        def receive(message: Any) -> None:
            # The answer to a declaration is no step of a round, so it must not earn anything.
            allowance.spend(1 + EARNED if message.WhichOneof("kind") == "declaration" else 1)
            self._probes.hear(session)
            state.receive(session, message, driver.now())
            driver.step()

        try:
            driver.step()
            await context.send_initial_metadata((ACCEPTED,))
            if not driver.closing:
                await link.pump(context, receive)
        finally:
            del driver.links[session]
            self._probes.forget(session)
            if not driver.closing:
                state.drop(session, driver.now())
                driver.step()
        if driver.closing:
            raise Refusal(StatusCode.UNAVAILABLE, _CLOSING)

    def _admit(self, context: Context, *roles: Role) -> Caller:
        caller = caller_of(context)
        self.allowances.of(caller.key).spend()
        caller.require_role(*roles)
        if self._driver.closing:
            raise Refusal(StatusCode.UNAVAILABLE, _CLOSING)
        return caller

    def _admit_reader(self, context: Context, buyers: Sequence[str]) -> None:
        self._check_reader(self._admit(context, *_ONLOOKERS, Role.BUYER), buyers)

    def _check_reader(self, caller: Caller, buyers: Sequence[str]) -> None:
        if not caller.has_role(*_ONLOOKERS):
            if not buyers:
                reason = "a buyer may read only its own part of a result, so give its name (--buyer NAME)"
                raise Refusal(StatusCode.PERMISSION_DENIED, reason)
            caller.require_names(Role.BUYER, buyers)
            if removed := [name for name in buyers if name not in self._state.membership.terms.budgets]:
                raise Refusal(StatusCode.PERMISSION_DENIED, f"buyer {listing(removed)} is not in this market")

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
            raise Refusal(StatusCode.OUT_OF_RANGE, f"result {number} is no longer kept; with --state every result is")
        return restricted(result, buyers, self._state.membership.goods_of(buyers)) if buyers else result


async def _first_message(context: Context) -> Any:
    reading = asyncio.ensure_future(context.read())  # never cancelled, since that leaks native memory
    reading.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([reading], timeout=GREETING_SECONDS)
    if not reading.done():
        raise Refusal(StatusCode.DEADLINE_EXCEEDED, f"no first message came within {GREETING_SECONDS:g} s")
    if reading.result() is grpc.aio.EOF:
        raise Refusal(StatusCode.INVALID_ARGUMENT, "the call ended before its first message")
    return reading.result()
