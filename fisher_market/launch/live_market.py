"""A live market in one process: a coordinator, beside a service for every good that has no process of its own."""

import asyncio
from collections.abc import Callable

from coordinator.node import CoordinatorNode
from good_node.service import GoodNode
from market_wire.addresses import Address
from market_wire.transport import Transport


class LiveMarket:
    def __init__(
        self, coordinator: CoordinatorNode, transport: Transport, goods_listen: str, advertise: str | None = None
    ) -> None:
        self._coordinator, self._transport = coordinator, transport
        self._goods_listen, self._advertise = goods_listen, advertise
        self._goods: tuple[GoodNode, asyncio.Task[None]] | None = None

    async def serve(self, on_listening: Callable[[Address], None] | None = None) -> None:
        """Returns after `stop`."""

        def start_goods(address: Address) -> None:
            node = GoodNode((), str(address.from_this_machine), self._transport, self._goods_listen, self._advertise)
            self._goods = node, asyncio.create_task(node.serve())
            self._goods[1].add_done_callback(lambda _: self.stop())
            if on_listening:
                on_listening(address)

        try:
            await self._coordinator.serve(on_listening=start_goods)
        finally:
            if self._goods is not None:
                node, serving = self._goods
                node.stop()
                await serving

    def stop(self) -> None:
        if self._goods is not None:
            self._goods[0].expect_loss_of_coordinator()
        self._coordinator.stop()
