"""What the operator decides: who may bid and with what budget, what is on offer, and at what lowest price."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from grpc import StatusCode

from market_core.errors import InputError, suggestion
from market_core.market import Market
from market_wire import limits
from market_wire.refusal import Refusal
from market_wire.v1 import common_pb2
from market_wire.v1.coordinator_pb2 import ChangeTermsRequest


@dataclass(frozen=True)
class Terms:
    budgets: Mapping[str, float]
    supplies: Mapping[str, float]
    revision: int = 0
    withdrawn_goods: frozenset[str] = frozenset()
    reserves: Mapping[str, float] = field(default_factory=dict)  # only those that are not 0

    @classmethod
    def of(cls, market: Market, revision: int = 0) -> Self:
        """Leaves the values behind."""
        budgets = dict(zip(market.buyers, market.budgets.tolist(), strict=True))
        supplies = dict(zip(market.goods, market.supplies.tolist(), strict=True))
        reserves = {market.goods[good]: float(market.reserves[good]) for good in market.reserves.nonzero()[0]}
        return cls(budgets, supplies, revision, reserves=reserves)

    @classmethod
    def of_message(cls, message: common_pb2.Terms) -> Self:
        budgets = dict(zip(message.buyers, message.budgets, strict=True))
        supplies = dict(zip(message.goods, message.supplies, strict=True))
        return cls(budgets, supplies, message.revision, frozenset(message.withdrawn_goods), dict(message.reserves))

    def message(self) -> common_pb2.Terms:
        return common_pb2.Terms(
            revision=self.revision,
            buyers=self.budgets.keys(),
            budgets=self.budgets.values(),
            goods=self.supplies.keys(),
            supplies=self.supplies.values(),
            withdrawn_goods=sorted(self.withdrawn_goods),
            reserves=self.reserves,
        )

    def market(self, buyers: Iterable[str]) -> Market:
        """These buyers and every good, without values."""
        names, supplies = list(buyers), list(self.supplies.values())
        budgets = [self.budgets[name] for name in names]
        reserves = [self.reserves.get(good, 0.0) for good in self.supplies] if self.reserves else 0.0
        return Market.build(
            names, list(self.supplies), [], [], [], budgets=budgets, supplies=supplies, reserves=reserves
        )

    def agree(self, other: "Terms", buyers: Iterable[str]) -> bool:
        """Whether both make the same market of these buyers."""
        same_budgets = all(self.budgets.get(name) == other.budgets.get(name) for name in buyers)
        return same_budgets and self.supplies == other.supplies and self.reserves == other.reserves

    def changed(self, change: ChangeTermsRequest) -> "Terms":
        try:
            Terms(dict(change.budgets), dict(change.supplies)).market(change.budgets)
            Terms({}, dict.fromkeys(change.reserves, 1.0), reserves=dict(change.reserves)).market(())
        except InputError as error:
            raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
        supplies = _changed("good", self.supplies, change.supplies, change.remove_goods)
        for good in sorted(set(change.reserves).difference(supplies)):
            reason = f"good {good!r} is not on offer, so it cannot have a reserve{suggestion(good, supplies)}"
            raise Refusal(StatusCode.NOT_FOUND, reason)
        reserves = {**self.reserves, **change.reserves}
        return Terms(
            _changed("buyer", self.budgets, change.budgets, change.remove_buyers),
            supplies,
            self.revision + 1,
            self.withdrawn_goods.union(change.remove_goods).difference(supplies),
            {good: reserve for good, reserve in reserves.items() if reserve and good in supplies},
        )


def _changed(
    kind: str, before: Mapping[str, float], updates: Mapping[str, float], removals: Iterable[str]
) -> dict[str, float]:
    after = {**before, **dict(sorted(updates.items()))}
    for name in dict.fromkeys(removals):
        if name in updates:
            raise Refusal(StatusCode.INVALID_ARGUMENT, f"{kind} {name!r} is both set and removed")
        if after.pop(name, None) is None:
            raise Refusal(StatusCode.NOT_FOUND, f"there is no {kind} {name!r} to remove{suggestion(name, before)}")
    if len(after) > limits.NODES:
        raise Refusal(StatusCode.RESOURCE_EXHAUSTED, f"a market can have at most {limits.NODES:,} {kind}s")
    return after
