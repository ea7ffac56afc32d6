"""BuyerService: lets a buyer's owner see what it holds and change its values."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from grpc import StatusCode

from buyer_node.holdings import Holdings
from buyer_node.preferences import market_of
from market_core.errors import InputError, suggestion
from market_core.market import Market
from market_wire.identity import Identity, Role
from market_wire.limits import Allowances
from market_wire.refusal import Refusal
from market_wire.server import Context, caller_of, refusing
from market_wire.v1.buyer_pb2 import GetBundleRequest, GetBundleResponse, SetValuesRequest, SetValuesResponse

_VERDICT_SECONDS = 10.0


class Revision(NamedTuple):
    """Values on their way to the coordinator."""

    number: int
    verdict: asyncio.Future[Refusal | None]  # None once they are accepted. Never cancel it


class BuyerService:
    """`revise` is None for a strategy, which has no values."""

    def __init__(
        self,
        buyers: tuple[str, ...],
        holdings: Callable[[], Holdings],
        revise: Callable[[Market], Revision] | None,
        identity: Identity | None,
    ) -> None:
        self._buyers, self._holdings, self._revise, self._identity = buyers, holdings, revise, identity
        self._allowances = Allowances()

    @refusing(GetBundleResponse)
    async def GetBundle(self, request: GetBundleRequest, context: Context) -> GetBundleResponse:
        buyer, held = self._position(request.buyer, context), self._holdings()
        bundle = GetBundleResponse(round=held.round, budget=held.market.budgets[buyer])
        taken, tasks = held.taken(), held.market.tasks
        for pair in range(held.pair_bounds[buyer], held.pair_bounds[buyer + 1]):
            good = held.pair_goods[pair]
            name, price = held.market.goods[good], held.money[good] / held.market.supplies[good]
            bundle.prices[name], bundle.bids[name] = price, held.bids[pair]
            bought = held.bids[pair] / price if price else 0.0
            bundle.allocation[name] = bought if taken is None else min(bought, taken.units[pair])
        if taken is not None:
            for task in np.flatnonzero((tasks.buyers == buyer) & (taken.tasks > 0)):
                bundle.tasks[tasks.names[task]] = taken.tasks[task]
        return bundle

    @refusing(SetValuesResponse)
    async def SetValues(self, request: SetValuesRequest, context: Context) -> SetValuesResponse:
        self._position(request.buyer, context)
        if len(self._buyers) > 1 or self._revise is None:
            reason = (
                "this process holds several buyers; to set a buyer's values, start it in a process of its own"
                if len(self._buyers) > 1
                else "this buyer chooses its bids with a bid method of its own, so it has no values to set"
            )
            raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
        try:
            market = market_of(request)
        except InputError as error:
            raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
        number, verdict = self._revise(market)
        await asyncio.wait([verdict], timeout=_VERDICT_SECONDS)
        if not verdict.done():
            raise Refusal(
                StatusCode.UNAVAILABLE, "the coordinator has not answered; it gets the values when it returns"
            )
        if (refusal := verdict.result()) is not None:
            raise refusal
        return SetValuesResponse(revision=number)

    def _position(self, buyer: str, context: Context) -> int:
        caller = caller_of(context)
        self._allowances.of(caller.key).spend()
        caller.require_names(Role.BUYER, self._buyers)
        if self._identity is not None and caller.certificate != self._identity.details():
            # Another for the same names may have been revoked, and buyers are not told.
            raise Refusal(
                StatusCode.PERMISSION_DENIED, "this process answers only to the certificate that it runs with"
            )
        if buyer not in self._buyers:
            raise Refusal(
                StatusCode.NOT_FOUND, f"buyer {buyer!r} is not in this process{suggestion(buyer, self._buyers)}"
            )
        return self._buyers.index(buyer)
