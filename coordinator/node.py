"""The coordinator as a process: its store, its server, and how it ends."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from coordinator.driver import Driver
from coordinator.membership.sessions import BuyerSession
from coordinator.membership.terms import Terms
from coordinator.service.servicer import CoordinatorService
from coordinator.settings import Settings
from coordinator.storage.result_log import Retention
from coordinator.storage.store import Store
from market_core.result import Result
from market_wire.addresses import Address
from market_wire.server import listening
from market_wire.times import wall_time
from market_wire.transport import Transport
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse
from market_wire.v1.common_pb2 import Finish
from market_wire.v1.coordinator_pb2_grpc import add_CoordinatorServiceServicer_to_server
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse

_FAREWELL_SECONDS = 5.0  # for watchers and agents to fetch the result before the coordinator goes
_log = logging.getLogger(__name__)


class CoordinatorNode:
    """A fixed market ends with its result, and tells its nodes to exit, unless it is to `stay` until stopped."""

    def __init__(
        self,
        terms: Terms,
        settings: Settings,
        transport: Transport,
        listen: str,
        *,
        state: Path | None = None,
        fingerprint: str | None = None,
        stay: bool = False,
        keep: Retention = None,
        wall_clock: Callable[[], datetime] = wall_time,
    ) -> None:
        self._terms, self._settings, self._transport, self._listen = terms, settings, transport, listen
        self._state_folder, self._fingerprint, self._stay = state, fingerprint, stay or settings.live
        self._keep, self._wall_clock = keep, wall_clock
        self._driver: Driver | None = None
        self._stopping = False

    async def serve(
        self, on_listening: Callable[[Address], None] | None = None, on_result: Callable[[Result], None] | None = None
    ) -> None:
        """`on_result` hears a fixed market's result, or a live market's last."""
        live, identity = self._settings.live, self._transport.identity
        with contextlib.ExitStack() as stack:
            store = stack.enter_context(
                Store.open(
                    self._state_folder, live=live, fingerprint=self._fingerprint, terms=self._terms, keep=self._keep
                )
            )
            self._driver = driver = Driver(self._terms, self._settings, store, self._wall_clock)
            service = CoordinatorService(driver, identity.details() if identity else None)
            stack.callback(service.stop_reading)
            async with listening(
                self._listen, self._transport, "CoordinatorService", service, add_CoordinatorServiceServicer_to_server
            ) as server:
                try:
                    await server.set_serving(True)
                    _log.info("listening on %s", server.address)
                    if on_listening:
                        on_listening(server.address)
                    driver.step()
                    await self._until_done(driver)
                    if on_result and (last := store.result(store.result_count)) is not None:
                        on_result(last)
                    if self._stay:
                        await driver.results.until(lambda: self._stopping)
                    await self._say_farewell(driver, service)
                finally:
                    driver.close()

    def stop(self, reason: str = "the coordinator was told to stop") -> None:
        """Publish the result so far, then return from `serve`. The nodes keep waiting for a coordinator."""
        self._stopping = True
        if (driver := self._driver) is not None:
            driver.state.shut_down(reason, driver.now())
            driver.step()
            driver.results.fire()

    def read_the_clock(self) -> None:
        """Call when the wall clock has been moved, or the coordinator takes up to a second to notice."""
        if self._driver is not None:
            self._driver.step()

    async def _until_done(self, driver: Driver) -> None:
        state = driver.state
        if self._stopping:
            self.stop()
        await driver.results.until(lambda: driver.failure or state.finished or (self._stopping and state.idle))
        if driver.failure is not None:
            raise driver.failure

    async def _say_farewell(self, driver: Driver, service: CoordinatorService) -> None:
        if not self._stopping:
            for session, link in driver.links.items():
                kind = AttendAsBuyerResponse if isinstance(session, BuyerSession) else AttendAsGoodResponse
                link.send(kind(finish=Finish()))
        # A fixed market's watchers hang up once they have its result. A live market's wait for its return.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_SECONDS if not self._stay else 0.3):
                await driver.news.until(lambda: not service.watchers and (self._stopping or not driver.links))
