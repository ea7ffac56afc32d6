"""What passes between the state machine and the store. The state machine never touches a disk itself."""

from typing import NamedTuple

from coordinator.membership.terms import Terms
from coordinator.storage.checkpoint import Checkpoint
from market_core.pair_table import PairTable
from market_core.period import Period
from market_core.result import Result


class Carryover(NamedTuple):
    """What a live market's next result takes over from those before."""

    period: Period | None = None  # the latest result's
    period_count: int = 0  # the highest number that a period has had
    missed_periods: int = 0
    remainders: PairTable = PairTable.empty(1)  # each pair's shares so far, less its whole units


class Stored(NamedTuple):
    """What a coordinator starts from."""

    terms: Terms
    checkpoint: Checkpoint | None
    standing_result: Result | None  # the result that was made of the checkpoint, if one was
    result_count: int
    is_durable: bool  # or else only results are kept, in memory
    carryover: Carryover


class Save(NamedTuple):
    """A checkpoint, the rounds that led to it and any result made of it, to be stored all or not at all."""

    checkpoint: Checkpoint
    rounds: list[tuple[int, int, bytes]]  # epoch, round and the encoded ClosedRound
    result: Result | None = None
    carryover: Carryover | None = None  # with a live market's result
