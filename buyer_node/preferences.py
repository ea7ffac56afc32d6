"""From a SetValuesRequest to a market of one buyer."""

from collections.abc import Sequence

import numpy as np

from market_core.arrays import Floats
from market_core.buyers import PARAMETERS
from market_core.checks import check_amounts, check_names
from market_core.errors import InputError, suggestion
from market_core.market import Market
from market_core.tasks import SOLE_TASK, Tasks
from market_wire.v1.buyer_pb2 import Segment, SetValuesRequest, Task


def market_of(request: SetValuesRequest) -> Market:
    """Raises InputError. A map has no order, so its goods are taken by name."""
    given = {field.name: setting for field, setting in request.ListFields()}
    if len(keys := [key for key in ("segments", "shares", "needs", "tasks") if key in given]) > 1:
        raise InputError(f"buyer {request.buyer!r}: {keys[1]!r} cannot be combined with {keys[0]!r}")
    segments = [*request.segments, *(Segment(good=good, value=share) for good, share in sorted(request.shares.items()))]
    tasks = [Task(name=SOLE_TASK, needs=request.needs)] if request.needs else list(request.tasks)
    needs = [(index, good, units) for index, task in enumerate(tasks) for good, units in sorted(task.needs.items())]
    valued, task_names = [segment.good for segment in segments], tuple(task.name for task in tasks)
    goods = {good: index for index, good in enumerate(dict.fromkeys([*valued, *(good for _, good, _ in needs)]))}
    check_names("task", task_names)
    if request.shares and not any(request.shares.values()):
        raise InputError(f"buyer {request.buyer!r}: its 'shares' are all 0, but one must be positive")
    max_each = _max_each(request, task_names or valued)
    return Market.build(
        [request.buyer],
        list(goods),
        [0] * len(segments),
        [goods[good] for good in valued],
        [segment.value for segment in segments],
        [segment.cap if segment.HasField("cap") else np.inf for segment in segments],
        has_shares=bool(request.shares),
        max_each=np.inf if tasks else max_each,
        tasks=Tasks(
            buyers=np.zeros(len(tasks), dtype=np.intp),
            names=task_names,
            values=np.array([task.value if task.HasField("value") else 1.0 for task in tasks]),
            max_each=max_each if tasks else np.empty(0),
            need_tasks=np.array([task for task, _, _ in needs], dtype=np.intp),
            need_goods=np.array([goods[good] for _, good, _ in needs], dtype=np.intp),
            need_units=np.array([units for _, _, units in needs]),
        ),
        **{parameter.name: given.get(parameter.name, parameter.default) for parameter in PARAMETERS},
    )


def _max_each(request: SetValuesRequest, names: Sequence[str]) -> Floats:
    place = f"buyer {request.buyer!r}"
    for name in sorted(set(request.max_each_by_name).difference(names)):
        cause = f"'max_each_by_name' names {name!r}, which is not one of its goods or tasks"
        raise InputError(f"{place}: {cause}{suggestion(name, names)}")
    for_all = request.max_each if request.HasField("max_each") else np.inf
    check_amounts(np.array([for_all]), "max_each", lambda _: place, may_be_infinite=True)
    return np.array([request.max_each_by_name.get(name, for_all) for name in names])
