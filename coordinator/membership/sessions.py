"""What the coordinator knows of each process that attends it."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from grpc import StatusCode

from market_core.arrays import Indices, narrow, run_starts
from market_core.checks import check_names
from market_core.dynamics.bidders import Method
from market_core.errors import InputError, listing
from market_wire import limits
from market_wire.packing import unpack_indices
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse, Declaration
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse


@dataclass(frozen=True, eq=False)
class CheckedDeclaration:
    revision: int
    method: str  # empty for a strategy of the agent's own
    goods: tuple[str, ...]
    pair_counts: Indices
    pair_goods: Indices
    declining: Mapping[int, tuple[str, ...]]  # the tasks, if any, of each buyer that declines, by rising position
    has_complements: bool
    shares_rates: bool

    @classmethod
    def of(cls, declaration: Declaration) -> Self:
        buyer_count, goods = len(declaration.buyers), checked_names("good", declaration.goods)
        if declaration.pair_counts:
            counts = unpack_indices(declaration.pair_counts, "pair_counts")
            pair_goods = unpack_indices(declaration.pair_goods, "pair_goods", len(goods))
            if len(counts) != buyer_count or counts.sum() != len(pair_goods):
                raise Refusal(
                    StatusCode.INVALID_ARGUMENT, "pair_counts must have an entry for each buyer, and sum to the pairs"
                )
            if not ((np.diff(pair_goods) > 0) | run_starts(np.repeat(np.arange(buyer_count), counts))[1:]).all():
                raise Refusal(StatusCode.INVALID_ARGUMENT, "each buyer's pair_goods must rise")
        elif buyer_count == 1:
            counts, pair_goods = np.array([len(goods)]), np.arange(len(goods))
        else:
            raise Refusal(StatusCode.INVALID_ARGUMENT, "a declaration names one buyer, or gives pair_counts")
        method = declaration.method if declaration.method in set(Method) else ""
        kinds = _checked_declining(declaration), declaration.has_complements, declaration.shares_rates
        return cls(declaration.revision, method, goods, counts, narrow(pair_goods), *kinds)

    @cached_property
    def task_count(self) -> int:
        return sum(map(len, self.declining.values()))


@dataclass(eq=False)
class BuyerSession:
    names: tuple[str, ...]
    tls_name: str
    address: str
    declared: CheckedDeclaration  # the latest
    admitted: CheckedDeclaration | None = None  # the one in force
    ticket: bytes = field(default_factory=lambda: secrets.token_bytes(16), repr=False)
    open: bool = True
    leaving: bool = False
    last_result: int | None = 0  # that it has been told of. None: the latest, as far as we know
    # Rounds are opened to it only while it is ready: it has answered a brief, and missed no deadline since.
    ready: bool = False
    late: bool = False
    briefs_sent: int = 0
    first_fresh_brief: int = 0  # a Ready for an earlier brief is stale
    next_brief_at: float = -math.inf
    # See stragglers.py.
    why_frozen: str = ""  # empty unless it is
    sidelined: bool = False
    was_frozen: bool = False
    on_probation: bool = False
    holdup_seconds: float = 0.0

    def __str__(self) -> str:
        return f"buyer {listing(self.names, 3)} at {self.address}"


@dataclass(eq=False)
class GoodSession:
    names: tuple[str, ...]  # none: it holds every good that no other session does
    tls_name: str
    address: str
    knows_reserves: bool
    open: bool = True

    def __str__(self) -> str:
        return f"good {listing(self.names, 3)} at {self.address}" if self.names else f"the goods at {self.address}"


Session = BuyerSession | GoodSession
# A Refusal ends the session's call with that status.
Outbox = list[tuple[Session, AttendAsBuyerResponse | AttendAsGoodResponse | Refusal]]


def _checked_declining(declaration: Declaration) -> dict[int, tuple[str, ...]]:
    declining, last = {}, -1
    for entry in declaration.declining:
        if not last < entry.buyer < len(declaration.buyers):
            raise Refusal(StatusCode.INVALID_ARGUMENT, "declining must give rising positions among the buyers")
        declining[last := entry.buyer] = checked_names("task", entry.tasks)
    return declining


def checked_names(kind: str, names: Sequence[str]) -> tuple[str, ...]:
    if len(names) > limits.NODES:
        raise Refusal(StatusCode.RESOURCE_EXHAUSTED, f"at most {limits.NODES:,} {kind}s can be named")
    checked = tuple(names[:])
    try:
        check_names(kind, checked)
    except InputError as error:
        raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
    return checked
