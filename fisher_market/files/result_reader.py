"""Read the prices, allocations and rule out of a result file, ours or anyone's. Its own figures are not looked at."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, repeat
from typing import Any

import numpy as np

from fisher_market.files.content import errors_in, open_content
from fisher_market.files.document import number_of, shown
from fisher_market.files.json_syntax import parse_json
from market_core.arrays import Floats, Indices
from market_core.buyers.holding import Rule
from market_core.errors import InputError, plural, suggestion
from market_core.market import Market
from market_core.measures.verification import Claim
from market_core.result_document import RESULT_FORMAT
from market_core.whole.verification import WholeClaims

_SHAPE = '{"goods": {GOOD: {"price": ...}}, "buyers": {BUYER: {"allocation": {GOOD: UNITS}}}}'


def load_claims(path: str, market: Market) -> tuple[Claim, WholeClaims]:
    with errors_in(path):
        content = open_content(path, None)
        if isinstance(content, bytes):
            raise InputError("a result must be JSON, and this file is not text")
        try:
            document = parse_json(content.whole())
        except InputError as error:
            raise InputError(f"not a valid result in JSON: {error}") from None
        claim = claim_of(document, market)
        return claim, whole_claims_of(document, market, claim)


def claim_of(document: Any, market: Market) -> Claim:
    """A good that is left out, or whose price is null, has the price 0. A buyer that is left out gets nothing."""
    priced, served = _mapping(document, "goods"), _mapping(document, "buyers")
    if (version := document.get("format", RESULT_FORMAT)) != RESULT_FORMAT:
        raise InputError(f"its format is {shown(version)}, but this version reads format {RESULT_FORMAT}")
    names, prices = _Names(market), np.zeros(len(market.goods))
    for good, entry in priced.items():
        with _within(f"good {good!r}"):
            position, price = _position(good, names.goods), _field(entry, "price")
            prices[position] = 0.0 if price is None else number_of(price, "price")
    for buyer, entry in served.items():
        with _within(f"buyer {buyer!r}"):
            _position(buyer, names.buyers), _field(entry, "allocation")
    return Claim(prices, *names.amounts(*(_of_buyers(served, key) for key in ("allocation", "tasks"))), _rule(document))


def whole_claims_of(document: Any, market: Market, fractional: Claim) -> WholeClaims:
    """`claim_of` has checked the rest of the document."""
    names, whole = _Names(market), None

    def claim(goods: dict[str, Any], tasks: dict[str, Any]) -> Claim:
        return Claim(fractional.prices, *names.amounts(goods, tasks), fractional.rule)

    if any(given := [_of_buyers(document["buyers"], key) for key in ("whole", "whole_tasks")]):
        with _within("the whole units"):
            whole = claim(*given)
    goods, tasks = _periods(document, "schedule"), _periods(document, "schedule_tasks")
    if tasks and len(tasks) != len(goods):
        raise InputError(f"'schedule' has {plural(len(goods), 'period')}, but 'schedule_tasks' has {len(tasks):,}")
    schedule: list[Claim] = []
    for period, alike in groupby(zip(goods, tasks or repeat({}), strict=False)):
        with _within(f"period {len(schedule) + 1}"):
            schedule += [claim(*period)] * len(list(alike))
    return WholeClaims(whole, document.get("lottery") is not None, schedule, document.get("carries_over") is True)


class _Names:
    def __init__(self, market: Market) -> None:
        self.goods, self.buyers = ({name: at for at, name in enumerate(own)} for own in (market.goods, market.buyers))
        self._task_count, self._tasks = len(market.tasks), defaultdict[int, dict[str, int]](dict)
        for task, (owner, name) in enumerate(zip(market.tasks.buyers.tolist(), market.tasks.names, strict=True)):
            self._tasks[owner][name] = task

    def amounts(self, goods: dict[str, Any], tasks: dict[str, Any]) -> tuple[Indices, Indices, Floats, Floats]:
        """A claim's buyers, goods, units and tasks, from units by buyer and then by name."""
        rows, running = [], np.zeros(self._task_count)
        for buyer in goods:
            with _within(f"buyer {buyer!r}"):
                position = _position(buyer, self.buyers)
                for good, units in _mapping(goods, buyer, "its entry").items():
                    with _within(f"good {good!r}"):
                        rows.append((position, _position(good, self.goods), number_of(units, "amount")))
        for buyer in tasks:
            with _within(f"buyer {buyer!r}"):
                own = self._tasks[_position(buyer, self.buyers)]
                for name, units in _mapping(tasks, buyer, "its entry").items():
                    with _within(f"task {name!r}"):
                        task = _position(name, own, "among this buyer's tasks in the market")
                        running[task] = number_of(units, "amount")
        owners, wanted, amounts = np.array(rows).reshape(-1, 3).T
        return owners.astype(np.intp), wanted.astype(np.intp), amounts, running


def _of_buyers(buyers: dict[str, Any], key: str) -> dict[str, Any]:
    """The buyers' mappings under this key."""
    found = {}
    for buyer, entry in buyers.items():
        if key in entry:
            with _within(f"buyer {buyer!r}"):
                found[buyer] = _mapping(entry, key)
    return found


def _periods(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    if not (isinstance(periods := document.get(key, []), list) and all(isinstance(own, dict) for own in periods)):
        raise InputError(f"{key!r} must be a list with a mapping for each period, such as [{{BUYER: {{NAME: UNITS}}}}]")
    return periods


def _rule(document: dict[str, Any]) -> Rule:
    if (name := document.get("rule", Rule.NASH)) not in list(Rule):
        raise InputError(f"its rule is {shown(name)}, but must be {' or '.join(Rule)}")
    return Rule(name)


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _field(entry: Any, key: str) -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise InputError(f"there is no {key!r}; a result looks like {_SHAPE}")
    return entry[key]


def _mapping(entry: Any, key: str, called: str = "") -> dict[str, Any]:
    if not isinstance(mapping := _field(entry, key), dict):
        raise InputError(f"{called or repr(key)} is {shown(mapping)}, but must be a mapping")
    return mapping


def _position(name: str, positions: dict[str, int], where: str = "in the market") -> int:
    if name not in positions:
        raise InputError(f"it is not {where}{suggestion(name, positions)}")
    return positions[name]
