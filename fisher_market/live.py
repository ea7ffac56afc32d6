"""A live market in one process: a coordinator, beside a service for every good that has no process of its own."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from coordinator.node import CoordinatorNode
from coordinator.settings import Settings
from coordinator.terms import Terms
from good_node.service import GoodNode
from market_wire.addresses import Address
from market_wire.transport import Transport


class LiveMarket:
    def __init__(
        self,
        terms: Terms,
        settings: Settings,
        transport: Transport,
        listen: str,
        *,
        state: Path | None = None,
        fingerprint: str | None = None,
        hold_goods: bool = True,
        goods_listen: str | None = None,
        advertise: str | None = None,
    ) -> None:
        self._coordinator = CoordinatorNode(terms, settings, transport, listen, state=state, fingerprint=fingerprint)
        self._transport, self._hold_goods = transport, hold_goods
        self._goods_listen, self._advertise = goods_listen or str(Address.parse(listen)._replace(port=0)), advertise
        self._goods: list[tuple[GoodNode, asyncio.Task[None]]] = []

    async def serve(self, on_listening: Callable[[Address], None] | None = None) -> None:
        """Returns after `stop`."""
        goods = self._goods

        def start_goods(address: Address) -> None:
            if self._hold_goods:
                reachable = address._replace(host="127.0.0.1") if address.is_wildcard else address
                node = GoodNode((), str(reachable), self._transport, self._goods_listen, self._advertise)
                goods.append((node, asyncio.create_task(node.serve())))
                goods[0][1].add_done_callback(lambda _: self.stop())
            if on_listening:
                on_listening(address)

        try:
            await self._coordinator.serve(on_listening=start_goods)
        finally:
            for node, task in goods:
                node.stop()
                await task

    def stop(self) -> None:
        for node, _ in self._goods:
            node.expect_loss_of_coordinator()
        self._coordinator.stop()
