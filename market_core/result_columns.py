"""What a result holds. `Result` adds the ways to make one and to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from itertools import pairwise

import numpy as np

from market_core.arrays import Floats, Indices, owners_of
from market_core.fairness import Fairness
from market_core.period import Period

Amounts = Mapping[str, Mapping[str, float]]


class Status(StrEnum):
    CONVERGED = "converged"  # every buyer meets the tolerance
    PARTIAL = "partial"  # the others cleared against the frozen bids of the buyers in `unsettled`
    STOPPED = "stopped"  # a limit, a signal or a wait that ran out came first


@dataclass(frozen=True, eq=False, repr=False)
class ResultColumns:
    status: Status
    method: str
    rounds: int
    seconds: float
    tolerance: float
    regret: float
    misspend: float
    gap: float
    phi: float
    goods: tuple[str, ...]
    prices: Floats
    sold: Floats
    buyers: tuple[str, ...]
    spent: Floats
    kept: Floats
    utilities: Floats
    regrets: Floats
    # Compressed rows: buyer i gets units[k] of good unit_goods[k], for bounds[i] <= k < bounds[i + 1].
    bounds: Indices
    unit_goods: Indices
    units: Floats
    reason: str = ""  # why the status is not `converged`
    unsettled: Mapping[str, str] = field(default_factory=dict)  # buyer -> why it does not meet the tolerance
    missing_goods: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    number: int = 0  # a coordinator numbers its results from 1
    revision: int = 0  # of the operator's terms, in a live market
    value_revisions: Mapping[str, int] = field(default_factory=dict)  # of the buyers that changed their values
    rule: str = "nash"  # what the buyers with limits maximise
    limits_bind: bool = False  # some buyer is at a limit, so that the rule may matter
    tasks: Amounts = field(default_factory=dict)  # buyer -> task -> units
    # Whole units, if they were asked for. An amount of a good is a fraction only where a task needs a fraction.
    whole: Amounts | None = None  # buyer -> good -> units, for every buyer
    whole_tasks: Amounts = field(default_factory=dict)  # buyer -> task -> units, for every buyer that has tasks
    lottery: int | None = None  # the seed, if `whole` was drawn at random
    carries_over: bool = False  # `whole` is a live market's rounding, which makes up for earlier ones
    schedule: tuple[Amounts, ...] = ()  # for each period, the buyers that get something in it
    schedule_tasks: tuple[Amounts, ...] = ()  # the same for tasks; empty in a market without them
    # The audit, if it was asked for.
    fairness: Fairness | None = None  # of `allocation`
    whole_fairness: Fairness | None = None  # of `whole`
    published_at: datetime | None = None  # by a coordinator, in UTC
    period: Period | None = None  # for which it holds, in a live market that has periods


def whole_by_name(result: ResultColumns, whole_units: Floats) -> Amounts:
    """`whole`, from a number for each of the result's `units`."""
    goods, units = [result.goods[good] for good in result.unit_goods.tolist()], whole_units.tolist()
    return {
        buyer: {goods[entry]: int(units[entry]) for entry in range(start, end) if units[entry]}
        for buyer, (start, end) in zip(result.buyers, pairwise(result.bounds.tolist()), strict=True)
    }


def whole_column(result: ResultColumns) -> Floats:
    """The reverse, for whole units that were made by rounding. Without any, it is all zeros."""
    if result.whole is None:
        return np.zeros(len(result.units))
    pairs = zip(owners_of(result.bounds).tolist(), result.unit_goods.tolist(), strict=True)
    return np.array([result.whole[result.buyers[buyer]].get(result.goods[good], 0) for buyer, good in pairs], float)
