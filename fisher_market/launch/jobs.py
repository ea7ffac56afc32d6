"""What each process of a run does. A launcher pickles a job into a process, and awaits its `serve` there."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from fisher_market.launch.memory import lean
from market_core.dynamics.bidders import Method
from market_core.market import Market
from market_wire.addresses import Address
from market_wire.transport import Transport

if TYPE_CHECKING:
    from coordinator.membership.terms import Terms
    from coordinator.settings import Settings


class Job(Protocol):
    """Any job but the coordinator's."""

    async def serve(self, listen: str, coordinator: str) -> None: ...


@dataclass(frozen=True)
class CoordinatorJob:
    terms: "Terms"
    settings: "Settings"
    transport: Transport
    state: Path | None
    fingerprint: str | None
    everywhere: bool = False  # listen on every interface as well, for nodes on other machines

    async def serve(self, listen: str, on_listening: Callable[[str], None]) -> None:
        from coordinator.node import CoordinatorNode  # the launcher's own process has no use for the nodes' code

        local = Address.parse(listen)
        listen = str(local._replace(host="0.0.0.0")) if self.everywhere else listen
        node = CoordinatorNode(
            self.terms, self.settings, self.transport, listen, state=self.state, fingerprint=self.fingerprint, stay=True
        )
        await node.serve(on_listening=lambda address: on_listening(str(local._replace(port=address.port))))


@dataclass
class NodesJob:
    buyers: Market | None  # only their own values
    goods: tuple[str, ...]
    method: Method
    transport: Transport
    shares_rates: bool = False

    async def serve(self, listen: str, coordinator: str) -> None:
        nodes = []
        if self.goods:
            from good_node.service import GoodNode

            nodes.append(GoodNode(self.goods, coordinator, self.transport, listen).serve())
        if self.buyers is not None:
            from buyer_node.node import BuyerNode

            self.buyers = lean(self.buyers)
            node = BuyerNode(
                self.buyers, self.method, coordinator, self.transport, listen, shares_rates=self.shares_rates
            )
            nodes.append(node.serve())
        await asyncio.gather(*nodes)
