"""One buyer's part of a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from market_core.period import Period
from market_core.result import Result, Status


@dataclass(frozen=True)
class Outcome:
    """What an agent hears of a result. `prices` and `allocation` have an entry for each of its goods on offer."""

    number: int  # the result's number, which counts from 1
    status: Status  # whether the market reached its equilibrium
    prices: Mapping[str, float]  # the price of one unit of each good
    allocation: Mapping[str, float]  # the units that the agent gets
    spent: float  # the money that it pays
    budget: float  # the money that it had
    revision: int  # the version of the operator's terms that was cleared
    value_revision: int  # the version of the agent's values that was cleared; 0 until it updates them
    unsettled: str  # why this agent did not meet the tolerance, or empty
    tasks: Mapping[str, float] = field(default_factory=dict)  # each task's units; empty if it missed the last round
    whole: Mapping[str, float] | None = None  # the whole units to act on, in a market that hands them out
    published_at: datetime | None = None  # when the result was published, in UTC
    period: Period | None = None  # the period for which it holds, in a market that has periods

    @classmethod
    def of(cls, result: Result, buyer: str) -> Self:
        """From a result that is restricted to this buyer."""
        return cls(
            number=result.number,
            status=result.status,
            prices=dict(zip(result.goods, result.prices.tolist(), strict=True)),
            allocation=dict.fromkeys(result.goods, 0.0) | result.bundle(buyer),
            spent=float(result.spent[0]),
            budget=float(result.spent[0] + result.kept[0]),
            revision=result.revision,
            value_revision=result.value_revisions.get(buyer, 0),
            unsettled=result.unsettled.get(buyer, ""),
            tasks=dict(result.tasks.get(buyer, {})),
            whole=None if result.whole is None else {good: result.whole[buyer].get(good, 0) for good in result.goods},
            published_at=result.published_at,
            period=result.period,
        )
