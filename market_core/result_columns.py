"""What a result holds. `Result` adds the ways to make one and to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from market_core.arrays import Floats, Indices
from market_core.fairness import Fairness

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
    schedule: tuple[Amounts, ...] = ()  # for each period, the buyers that get something in it
    schedule_tasks: tuple[Amounts, ...] = ()  # the same for tasks; empty in a market without them
    # The audit, if it was asked for.
    fairness: Fairness | None = None  # of `allocation`
    whole_fairness: Fairness | None = None  # of `whole`
