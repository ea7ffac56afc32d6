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

    number: int  # the result's
    status: Status
    prices: Mapping[str, float]  # per unit
    allocation: Mapping[str, float]  # units
    spent: float
    budget: float
    revision: int  # of the operator's terms
    value_revision: int  # of the agent's values that were cleared; 0 until it updates them
    unsettled: str  # why this agent did not meet the tolerance, or empty
    tasks: Mapping[str, float] = field(default_factory=dict)  # the units of each that runs, unless `unsettled` says
    whole: Mapping[str, float] | None = None  # the whole units to act on, in a market that hands them out
    published_at: datetime | None = None  # in UTC
    period: Period | None = None  # for which this holds, in a market that has periods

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
