"""What an observer learns from the coordinator: each round's figures, and how the nodes are doing."""

from dataclasses import dataclass, replace
from typing import Self

from market_core.arrays import Floats
from market_core.finish_step import FinishStep
from market_core.measures.figures import Figures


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
    health: str  # "up", "late", "frozen" or "missing"
    address: str
    detail: str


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

    def out_of_reach(self) -> Self:
        """What is still known once the coordinator has gone: nothing about its nodes."""
        if self.state == "finished":
            return replace(self, nodes=())
        return replace(self, nodes=(), state="waiting", waiting_for="waiting for the coordinator")
