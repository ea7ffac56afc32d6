"""The whole service: the calls by which nodes attend and onlookers follow, joined with the other groups."""

import asyncio
import logging
from dataclasses import replace
from typing import Any

import grpc
from grpc import StatusCode

from coordinator.driver import Driver
from coordinator.membership.membership import NameTaken
from coordinator.overview import overview
from coordinator.service.guard import CLOSING, ONLOOKERS
from coordinator.service.operating import OperatorCalls
from coordinator.service.probes import Probes
from coordinator.service.reading import ReadingCalls
from market_wire.certificates import Certificate
from market_wire.conversions import status_message
from market_wire.coordinator_session import ACCEPTED, ANSWERS_PROBES
from market_wire.identity import Caller, Role
from market_wire.limits import EARNED, GREETING_SECONDS
from market_wire.link import Link
from market_wire.refusal import Refusal
from market_wire.server import Context, refusing, streaming
from market_wire.v1 import coordinator_pb2 as messages

_BATCH_SECONDS = 0.1  # watchers get rounds in batches, so that they cost a round almost nothing
_REFRESH_SECONDS = 5.0  # a certificate nears its expiry without any news
_log = logging.getLogger(__name__)


class CoordinatorService(ReadingCalls, OperatorCalls):
    def __init__(self, driver: Driver, certificate: Certificate | None) -> None:
        super().__init__(driver, certificate)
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
        self._admit(context, *ONLOOKERS)
        self._state.clock.now = self._driver.now()
        return messages.GetStatusResponse(status=self._status())

    @streaming
    async def WatchRounds(self, request: messages.WatchRoundsRequest, context: Context) -> None:
        self._admit(context, *ONLOOKERS)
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
                    response.status.CopyFrom(self._status())
                await context.write(response)
                if caught_up and results == driver.results.count:
                    await driver.results.wait(_BATCH_SECONDS)
                    if seen == driver.news.count:
                        await driver.news.wait(_REFRESH_SECONDS)
        finally:
            self.watchers -= 1
            driver.news.fire()
        raise Refusal(StatusCode.UNAVAILABLE, CLOSING)

    def _status(self) -> messages.Status:
        known = replace(overview(self._state), first_result=self._driver.store.first_result)
        return status_message(self._with_expiries(known))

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
            self._pass_on_revocations(session)
            driver.step()
            await context.send_initial_metadata((ACCEPTED,))
            if not driver.closing:
                await link.pump(context, receive)
        finally:
            del driver.links[session]
            self._probes.forget(session)
            if not driver.closing:
                state.drop(session, driver.now(), self.revocations.objection_to(caller.certificate))
                driver.step()
        if driver.closing:
            raise Refusal(StatusCode.UNAVAILABLE, CLOSING)


async def _first_message(context: Context) -> Any:
    reading = asyncio.ensure_future(context.read())  # never cancelled, since that leaks native memory
    reading.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([reading], timeout=GREETING_SECONDS)
    if not reading.done():
        raise Refusal(StatusCode.DEADLINE_EXCEEDED, f"no first message came within {GREETING_SECONDS:g} s")
    if reading.result() is grpc.aio.EOF:
        raise Refusal(StatusCode.INVALID_ARGUMENT, "the call ended before its first message")
    return reading.result()
