"""Shortlists and proposals, to and from their messages. A message that makes no sense raises InputError."""

from collections.abc import Sequence

import numpy as np

from market_core.arrays import Floats, Indices, bounds_of, owners_of, pair_keys
from market_core.buyers import PARAMETERS
from market_core.errors import InputError
from market_core.finish_step import FinishStep
from market_core.market import Market
from market_core.measures.verification import Claim
from market_core.tasks import Tasks
from market_wire.v1 import common_pb2
from market_wire.v1.buyer_session_pb2 import ListedTasks, Proposal, Setting, Shortlist

_DEFAULTS = {parameter.name: parameter.default for parameter in PARAMETERS} | {"has_shares": False}


def finish_step_number(step: FinishStep) -> "common_pb2.FinishStep.ValueType":
    return common_pb2.FinishStep.ValueType(step.value)


def finish_step_of(number: int) -> FinishStep:
    """A step of a later release is taken for an ordinary round."""
    return FinishStep(number) if 0 <= number < len(FinishStep) else FinishStep.NONE


def shortlist_message(market: Market, task_places: Indices) -> Shortlist:
    """`task_places` says where the market's tasks are among those that were declared."""
    valued, tasks = market.valued_segments(), market.tasks
    message = Shortlist(
        buyers=market.segment_buyers[valued].tolist(),
        goods=market.segment_goods[valued].tolist(),
        values=market.values[valued].tolist(),
        caps=market.caps[valued].tolist() if np.isfinite(market.caps).any() else (),
        max_each=() if market.max_each is None else market.max_each[valued].tolist(),
    )
    for name, default in _DEFAULTS.items():
        if ((setting := getattr(market, name)) != default).any():
            message.settings.append(Setting(name=name, values=setting.astype(np.float64).tolist()))
    if tasks:
        message.tasks.CopyFrom(
            ListedTasks(
                tasks=task_places.tolist(),
                values=tasks.values.tolist(),
                max_each=tasks.max_each.tolist(),
                need_counts=np.bincount(tasks.need_tasks).tolist(),
                need_goods=tasks.need_goods.tolist(),
                need_units=tasks.need_units.tolist(),
            )
        )
    return message


def shortlist_of(
    message: Shortlist, buyers: Sequence[str], goods: Sequence[str], declared_tasks: Sequence[tuple[int, str]]
) -> Market:
    """Each declared task is its buyer's position and its name."""
    count, settings = len(message.values), {setting.name: _floats(setting.values) for setting in message.settings}
    for name in sorted(settings.keys() - _DEFAULTS.keys()):
        raise InputError(f"there is no setting {name[:40]!r}")
    return Market.build(
        buyers,
        goods,
        _positions(message.buyers or [0] * count, count, len(buyers), "buyers"),
        _positions(message.goods, count, len(goods), "goods"),
        _floats(message.values),
        _floats(message.caps) if message.caps else np.inf,
        max_each=_floats(message.max_each) if message.max_each else np.inf,
        tasks=_tasks_of(message.tasks, declared_tasks, len(goods)),
        **settings,
    )


def proposal_message(proposal: Claim) -> Proposal:
    return Proposal(**{field.name: getattr(proposal, field.name).tolist() for field in Proposal.DESCRIPTOR.fields})


def proposal_of(message: Proposal, shortlist: Market) -> Claim:
    count, good_count = len(message.units), len(shortlist.goods)
    buyers = _positions(message.buyers, count, len(shortlist.buyers), "buyers")
    goods = _positions(message.goods, count, good_count, "goods")
    _check_distinct(pair_keys(buyers, goods, good_count), "a buyer's units of one good are given twice")
    prices, tasks = _floats(message.prices, good_count, "prices"), _floats(message.tasks, len(shortlist.tasks), "tasks")
    return Claim(prices, buyers, goods, _floats(message.units), tasks)


def _tasks_of(message: ListedTasks, declared: Sequence[tuple[int, str]], good_count: int) -> Tasks:
    count, need_count = len(message.tasks), len(message.need_units)
    places = _positions(message.tasks, count, len(declared), "tasks")
    if (np.diff(places) <= 0).any():
        raise InputError("tasks: the positions must rise")
    need_counts = _positions(message.need_counts, count, need_count + 1, "need_counts")
    if need_counts.sum() != need_count:
        raise InputError(f"need_counts: they sum to {need_counts.sum():,}, but there are {need_count:,} need_units")
    need_tasks = owners_of(bounds_of(need_counts))
    need_goods = _positions(message.need_goods, need_count, good_count, "need_goods")
    _check_distinct(pair_keys(need_tasks, need_goods, good_count), "a task needs the same good twice")
    listed = [declared[place] for place in places.tolist()]
    return Tasks(
        np.array([buyer for buyer, _ in listed], dtype=np.intp),
        tuple(name for _, name in listed),
        _floats(message.values, count, "the tasks' values"),
        _floats(message.max_each, count, "the tasks' max_each"),
        need_tasks,
        need_goods,
        _floats(message.need_units),
    )


def _floats(numbers: Sequence[float], count: int | None = None, field: str = "") -> Floats:
    if count is not None and len(numbers) != count:
        raise InputError(f"{field}: expected {count:,} numbers, but got {len(numbers):,}")
    return np.array(numbers[:], dtype=np.float64)


def _positions(numbers: Sequence[int], count: int, below: int, field: str) -> Indices:
    positions = _floats(numbers, count, field).astype(np.intp)
    if positions.max(initial=-1) >= below:
        raise InputError(f"{field}: {positions.max():,} is not below {below:,}")
    return positions


def _check_distinct(keys: Indices, complaint: str) -> None:
    if not np.diff(np.sort(keys)).all():
        raise InputError(complaint)
