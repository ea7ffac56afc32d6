"""What buyers say in an epoch about the units that they take. A result gives none more than it last said."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from grpc import StatusCode

from coordinator.rounds.placement import BuyerShard, Placement
from coordinator.storage.checkpoint import if_any_limit, tradable
from market_core.arrays import Floats
from market_core.checks import LARGEST_NUMBER
from market_wire.conversions import TaskUnits
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import Ready, Report


class UnitsTaken:
    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._max_units: dict[BuyerShard, Floats | None] = {}  # on each declared pair. None: it takes everything
        self._tasks: dict[BuyerShard, Floats] = {}

    def hear_ready(self, shard: BuyerShard, ready: Ready) -> None:
        if ready.max_units and _is_undeclared_strategy(shard):
            self._max_units[shard] = _checked_max_units(shard, ready.max_units)

    def hear_report(self, shard: BuyerShard, report: Report, has_figures: bool) -> None:
        """A report that has neither figures nor units is silence, and changes nothing."""
        if not (report.max_units or has_figures):
            return
        if shard.declaration.declining:
            tasks = _checked(report.tasks, shard.declaration.task_count, "tasks", "task")
            if np.isinf(tasks).any():
                raise Refusal(StatusCode.INVALID_ARGUMENT, "tasks: the units of a task must be finite")
            self._max_units[shard], self._tasks[shard] = _checked_max_units(shard, report.max_units), tasks
        elif _is_undeclared_strategy(shard):
            self._max_units[shard] = _checked_max_units(shard, report.max_units) if report.max_units else None
        elif report.max_units:
            raise Refusal(StatusCode.INVALID_ARGUMENT, "max_units: with a method, declare the buyers that decline")

    def max_units(self) -> Floats | None:
        """As in the placement's checkpoint, with what has been heard since."""
        placement, checkpoint = self._placement, self._placement.checkpoint
        if checkpoint.max_units is None and all(heard is None for heard in self._max_units.values()):
            return None
        most = np.full(len(checkpoint.bids), np.inf) if checkpoint.max_units is None else checkpoint.max_units.copy()
        for shard, heard in self._max_units.items():
            if heard is not None and shard.declaration.declining:
                declines = np.zeros(len(shard.buyers), dtype=bool)
                declines[list(shard.declaration.declining)] = True
                # These stay finite, which tells the next epoch that they have been heard.
                heard = np.where(declines.repeat(shard.declaration.pair_counts), heard.clip(0, LARGEST_NUMBER), np.inf)
            on_offer = tradable(placement.market, *shard.declared_pairs())
            most[placement.pairs_of[shard]] = np.inf if heard is None else heard[on_offer]
        return if_any_limit(most)

    def tasks(self) -> TaskUnits:
        """Likewise."""
        tasks = dict(self._placement.checkpoint.tasks)
        for shard, heard in self._tasks.items():
            amounts = iter(heard.tolist())
            for position, names in shard.declaration.declining.items():
                if names:
                    own = zip(names, islice(amounts, len(names)), strict=True)
                    tasks[shard.session.names[position]] = {task: units for task, units in own if units}
        return tasks


def _is_undeclared_strategy(shard: BuyerShard) -> bool:
    """A strategy may only find out that it declines when it sees the prices."""
    return not (shard.declaration.method or shard.declaration.declining)


def _checked_max_units(shard: BuyerShard, given: Sequence[float]) -> Floats:
    return _checked(given, len(shard.declaration.pair_goods), "max_units", "good of each buyer")


def _checked(given: Sequence[float], count: int, field: str, each: str) -> Floats:
    if len(given) != count:
        reason = f"{field}: expected {count} numbers, one for each declared {each}, but got {len(given)}"
        raise Refusal(StatusCode.INVALID_ARGUMENT, reason)
    numbers = np.array(given[:], dtype=np.float64)
    if not (numbers >= 0).all():
        raise Refusal(StatusCode.INVALID_ARGUMENT, f"{field}: a number of units cannot be negative or NaN")
    return numbers
