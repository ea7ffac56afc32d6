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
    """How a clearing ended. Each member equals its name in small letters, such as "converged"."""

    CONVERGED = "converged"  # every buyer meets the tolerance
    PARTIAL = "partial"  # the buyers in `unsettled` did not, and the others cleared against their last bids
    STOPPED = "stopped"  # a limit on time or rounds, a signal, or a wait that ran out came first


@dataclass(frozen=True, eq=False, repr=False)
class ResultColumns:
    status: Status  # whether it is an equilibrium
    method: str  # how it was found
    rounds: int  # the rounds that were played, or the solver's steps
    seconds: float  # the time that they took
    tolerance: float  # the largest regret and misspend that were accepted
    regret: float  # the largest among the buyers
    misspend: float  # the largest among the buyers
    gap: float  # a proven bound on how far `phi` is above its minimum
    phi: float  # the convex function that the equilibrium minimises
    goods: tuple[str, ...]  # their names
    prices: Floats  # the price of one unit of each good
    sold: Floats  # the units of each good that were sold
    buyers: tuple[str, ...]  # their names
    spent: Floats  # the money that each buyer spent
    kept: Floats  # the money that each buyer has left
    utilities: Floats  # what each buyer's goods are worth to it
    regrets: Floats  # the share of its best affordable utility that each buyer is missing
    # Compressed rows: buyer i gets units[k] of good unit_goods[k], for bounds[i] <= k < bounds[i + 1].
    bounds: Indices
    unit_goods: Indices
    units: Floats
    reason: str = ""  # why the status is not `converged`
    unsettled: Mapping[str, str] = field(default_factory=dict)  # for each buyer that misses the tolerance, why
    missing_goods: tuple[str, ...] = ()  # the goods whose processes could not be reached
    warnings: tuple[str, ...] = ()  # what is allowed but probably not meant
    number: int = 0  # a coordinator numbers its results from 1
    revision: int = 0  # the version of the operator's terms that was cleared, in a live market
    value_revisions: Mapping[str, int] = field(default_factory=dict)  # the same for each buyer that changed its values
    rule: str = "nash"  # what the buyers with limits maximise
    limits_bind: bool = False  # whether some buyer is at a limit, so that the rule may matter
    tasks: Amounts = field(default_factory=dict)  # the units of each task, as `{buyer: {task: units}}`
    # An amount of a good in whole units is a fraction only where a task needs a fraction.
    whole: Amounts | None = None  # whole units for every buyer, as `{buyer: {good: units}}`, if they were asked for
    whole_tasks: Amounts = field(default_factory=dict)  # the same by task, for every buyer that has tasks
    lottery: int | None = None  # the seed, if `whole` was drawn at random
    carries_over: bool = False  # whether `whole` is a live market's rounding, which makes up for earlier ones
    schedule: tuple[Amounts, ...] = ()  # for each period, the whole units of the buyers that get something in it
    schedule_tasks: tuple[Amounts, ...] = ()  # the same by task; empty in a market without tasks
    fairness: Fairness | None = None  # the audit of `allocation`, if it was asked for
    whole_fairness: Fairness | None = None  # the audit of `whole`
    published_at: datetime | None = None  # when a coordinator published it, in UTC
    period: Period | None = None  # the period for which it holds, in a live market that has periods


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
