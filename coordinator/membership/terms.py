"""What the operator decides: who may bid and with what budget, and what is on offer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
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

    @classmethod
    def of(cls, market: Market, revision: int = 0) -> Self:
        """Leaves the values behind."""
        budgets = dict(zip(market.buyers, market.budgets.tolist(), strict=True))
        return cls(budgets, dict(zip(market.goods, market.supplies.tolist(), strict=True)), revision)

    @classmethod
    def of_message(cls, message: common_pb2.Terms) -> Self:
        budgets = dict(zip(message.buyers, message.budgets, strict=True))
        supplies = dict(zip(message.goods, message.supplies, strict=True))
        return cls(budgets, supplies, message.revision, frozenset(message.withdrawn_goods))

    def message(self) -> common_pb2.Terms:
        return common_pb2.Terms(
            revision=self.revision,
            buyers=self.budgets.keys(),
            budgets=self.budgets.values(),
            goods=self.supplies.keys(),
            supplies=self.supplies.values(),
            withdrawn_goods=sorted(self.withdrawn_goods),
        )

    def market(self, buyers: Iterable[str]) -> Market:
        """These buyers and every good, without values."""
        names, supplies = list(buyers), list(self.supplies.values())
        budgets = [self.budgets[name] for name in names]
        return Market.build(names, list(self.supplies), [], [], [], budgets=budgets, supplies=supplies)

    def agree(self, other: "Terms", buyers: Iterable[str]) -> bool:
        """Whether both make the same market of these buyers."""
        same_budgets = all(self.budgets.get(name) == other.budgets.get(name) for name in buyers)
        return same_budgets and self.supplies == other.supplies

    def changed(self, change: ChangeTermsRequest) -> "Terms":
        try:
            Terms(dict(change.budgets), dict(change.supplies)).market(change.budgets)
        except InputError as error:
            raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
        supplies = _changed("good", self.supplies, change.supplies, change.remove_goods)
        return Terms(
            _changed("buyer", self.budgets, change.budgets, change.remove_buyers),
            supplies,
            self.revision + 1,
            self.withdrawn_goods.union(change.remove_goods).difference(supplies),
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
