"""The keys of a buyer that take the place of `values` (`shares`, `needs` and `tasks`), and `max_each`."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fisher_market.files.parts import Column, name_of
from market_core.arrays import Floats, Indices
from market_core.checks import check_amounts, check_names
from market_core.errors import InputError, suggestion
from market_core.tasks import SOLE_TASK

PREFERENCE_KEYS = ("values", "shares", "needs", "tasks")  # a buyer has at most one of these


class TaskColumns(NamedTuple):
    """Like the fields of `Tasks`, for some of a document's buyers, and with goods by name."""

    buyers: Indices
    names: list[str]
    values: Floats
    need_tasks: Indices
    need_goods: list[str]
    need_units: Floats


def check_preferences(buyers: Column, used: set[str]) -> None:
    """`used` holds every key that any of these buyers has."""
    keys = [key for key in PREFERENCE_KEYS if key in used]
    for first, second in combinations(keys, 2):
        for index in (index for index, buyer in enumerate(buyers.things) if first in buyer and second in buyer):
            raise InputError(f"{buyers.place(index)}: {second!r} cannot be combined with {first!r}")
    for key in (key for key in keys if key != "values"):
        for index in (index for index, buyer in enumerate(buyers.things) if key in buyer and _is_empty(buyer[key])):
            kind = "task" if key == "tasks" else "good"
            raise InputError(f"{buyers.place(index)}: {key!r} is empty, but must name a {kind}")


def read_shares(buyers: Column) -> Column:
    """Each buyer's shares, or else its values, since a market holds both in the same way."""
    sharers = buyers.only(buyers.having("shares"))
    owners, _, shares = sharers.get("shares", {}).by_name("shares", "good")
    check_amounts(numbers := shares.numbers("share"), "share", shares.place)
    for index in np.flatnonzero(np.bincount(owners, numbers, len(sharers.things)) == 0)[:1].tolist():
        raise InputError(f"{sharers.place(index)}: its 'shares' are all 0, but one must be positive")
    return Column([buyer.get("shares", buyer.get("values", {})) for buyer in buyers.things], buyers.place)


def read_tasks(buyers: Column) -> TaskColumns:
    chosen = buyers.having("needs", "tasks")
    owning = buyers.only(chosen)
    owners, names, tasks = owning.each(_tasks_of).by_name("tasks", "task")
    if not all(names) or not "".join(names).isascii():
        owning.each(lambda buyer: check_names("task", list(map(name_of, _tasks_of(buyer)))))

    def place(index: int) -> str:
        return owning.place(owners[index]) if "needs" in owning.things[owners[index]] else tasks.place(index)

    described = Column(tasks.things, place)
    described.check_mappings(("value", "needs"), '{"value": 2, "needs": {...}}')
    need_tasks, goods, needs = described.get("needs", {}).by_name("needs", "good")
    check_amounts(units := needs.numbers("need"), "need", needs.place)
    for index in np.flatnonzero(np.bincount(need_tasks, units, len(names)) == 0)[:1].tolist():
        raise InputError(f"{place(index)}: its 'needs' are missing or all 0, but a task must need some of a good")
    values = described.get("value", 1.0).numbers("value")
    return TaskColumns(np.array(chosen, dtype=np.intp)[owners], names, values, need_tasks, goods, units)


def read_max_each(buyers: Column, owners: Indices, names: list[str]) -> Floats:
    """The limit on each of the buyers' goods or tasks, which are given by owner and name."""
    given = buyers.get("max_each", None)
    mapped = [index for index, thing in enumerate(given.things) if isinstance(thing, Mapping)]
    for_all = Column([None if isinstance(thing, Mapping) else thing for thing in given.things], given.place)
    check_amounts(limits := for_all.limits("max_each"), "max_each", given.place, may_be_infinite=True)
    limits = limits[owners]
    if mapped:
        holders, limited, amounts = given.only(mapped).by_name("max_each", "name")
        check_amounts(numbers := amounts.limits("max_each"), "max_each", amounts.place, may_be_infinite=True)
        position = {pair: index for index, pair in enumerate(zip(owners.tolist(), names, strict=True))}
        pairs = list(zip(np.array(mapped)[holders].tolist(), limited, strict=True))
        for buyer, name in (pair for pair in pairs if pair not in position):
            kind = "tasks" if {"needs", "tasks"} & set(buyers.things[buyer]) else "goods"
            hint = suggestion(name, (own for owner, own in position if owner == buyer))
            if "needs" in buyers.things[buyer]:
                hint = f"; 'needs' is one task, called {SOLE_TASK!r}"
            raise InputError(f"{buyers.place(buyer)}: 'max_each' names {name!r}, which is not one of its {kind}{hint}")
        limits[[position[pair] for pair in pairs]] = numbers
    return limits


def _tasks_of(buyer: Mapping[str, Any]) -> Any:
    return {SOLE_TASK: {"needs": buyer["needs"]}} if "needs" in buyer else buyer["tasks"]


def _is_empty(thing: Any) -> bool:
    return thing is None or (isinstance(thing, Mapping) and not thing)
