"""What an observer learns from the coordinator: each round's figures, and how the nodes are doing."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from market_core.arrays import Floats
from market_core.finish_step import FinishStep
from market_core.measures.figures import Figures
from market_core.period import Period


@dataclass(frozen=True, eq=False)
class Round:
    """One closed round. If `number` does not rise, the market went back to a checkpoint or began a new clearing,
    and this round replaces those from `number` on."""

    number: int
    epoch: int
    seconds: float  # since the clearing began
    figures: Figures
    price_movement: float  # the largest relative change in a price since the round before; NaN if there was none
    counted: int  # buyers whose bids counted
    buyer_count: int
    goods: tuple[str, ...]
    prices: Floats | None  # per unit; None for a large market's rounds that were read back from stored state
    is_the_papers: bool = True  # the paper's convex program describes the market, and so its bounds hold
    finish_step: FinishStep = FinishStep.NONE


@dataclass(frozen=True)
class Node:
    """One process, or the nodes of one role that no process holds."""

    role: str  # "buyer" or "good"
    names: tuple[str, ...]  # the first few
    count: int
    health: str  # "up", "late", "frozen", "missing", or "unjoined" for a buyer that has only a budget
    address: str
    detail: str


@dataclass(frozen=True)
class Event:
    """A join, a loss, a change of terms, or the like."""

    at: datetime
    text: str


@dataclass(frozen=True)
class Overview:
    """The coordinator's present state."""

    state: str  # "waiting", "clearing", "idle" or "finished"
    waiting_for: str  # a sentence, or nothing
    live: bool
    method: str
    tolerance: float
    epoch: int
    round: int  # the last closed one, or -1
    figures: Figures | None
    result_number: int  # of the last published result, or 0
    nodes: tuple[Node, ...]
    first_result: int = 1  # the earliest that is still kept
    period: Period | None = None  # of the last result
    missed_periods: int = 0  # over the market's whole life
    changes_waiting: bool = False  # for the next period
    certificate_expiry: datetime | None = None  # the earliest among the certificates in use
    expiring_certificates: int = 0  # those that are near their expiry, or past it
    warnings: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()  # the latest few, oldest first
    unjoined: tuple[Node, ...] = ()  # the buyers that have a budget and are not in the market

    def out_of_reach(self) -> Self:
        """What is still known once the coordinator has gone: nothing about its nodes."""
        if self.state == "finished":
            return replace(self, nodes=())
        return replace(self, nodes=(), unjoined=(), state="waiting", waiting_for="waiting for the coordinator")
