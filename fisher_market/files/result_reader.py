"""Read the prices, allocations, tasks and rule out of a result file, ours or anyone's. Nothing else is looked at."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fisher_market.files.content import errors_in, open_content
from fisher_market.files.document import number_of, shown
from fisher_market.files.json_syntax import parse_json
from market_core.buyers.holding import Rule
from market_core.errors import InputError, suggestion
from market_core.market import Market
from market_core.measures.verification import Claim
from market_core.result import RESULT_FORMAT

_SHAPE = '{"goods": {GOOD: {"price": ...}}, "buyers": {BUYER: {"allocation": {GOOD: UNITS}}}}'


def load_claim(path: str, market: Market) -> Claim:
    with errors_in(path):
        content = open_content(path, None)
        if isinstance(content, bytes):
            raise InputError("a result must be JSON, not a workbook")
        try:
            document = parse_json(content.whole())
        except InputError as error:
            raise InputError(f"not a valid result in JSON: {error}") from None
        return claim_of(document, market)


def claim_of(document: Any, market: Market) -> Claim:
    """A good that is left out, or whose price is null, has the price 0. A buyer that is left out gets nothing."""
    priced, served = _mapping(document, "goods"), _mapping(document, "buyers")
    if (version := document.get("format", RESULT_FORMAT)) != RESULT_FORMAT:
        raise InputError(f"its format is {shown(version)}, but this version reads format {RESULT_FORMAT}")
    goods, buyers = ({name: index for index, name in enumerate(names)} for names in (market.goods, market.buyers))

    prices = np.zeros(len(goods))
    for good, entry in priced.items():
        with _within("good", good):
            position, price = _position(good, goods), _field(entry, "price")
            prices[position] = 0.0 if price is None else number_of(price, "price")
    rows, tasks = [], np.zeros(len(market.tasks))
    known_tasks: dict[int, dict[str, int]] = {}
    for task, (owner, name) in enumerate(zip(market.tasks.buyers.tolist(), market.tasks.names, strict=True)):
        known_tasks.setdefault(owner, {})[name] = task
    for buyer, entry in served.items():
        with _within("buyer", buyer):
            position = _position(buyer, buyers)
            for good, units in _mapping(entry, "allocation").items():
                with _within("good", good):
                    rows.append((position, _position(good, goods), number_of(units, "amount")))
            for name, units in _mapping(entry, "tasks").items() if "tasks" in entry else ():
                with _within("task", name):
                    task = _position(name, known_tasks.get(position, {}), "among this buyer's tasks in the market")
                    tasks[task] = number_of(units, "amount")
    owners, wanted, amounts = np.array(rows).reshape(-1, 3).T
    return Claim(prices, owners.astype(np.intp), wanted.astype(np.intp), amounts, tasks, _rule(document))


def _rule(document: dict[str, Any]) -> Rule:
    if (name := document.get("rule", Rule.NASH)) not in list(Rule):
        raise InputError(f"its rule is {shown(name)}, but must be {' or '.join(Rule)}")
    return Rule(name)


@contextmanager
def _within(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{kind} {name!r}: {error}") from None


def _field(entry: Any, key: str) -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise InputError(f"there is no {key!r}; a result looks like {_SHAPE}")
    return entry[key]


def _mapping(entry: Any, key: str) -> dict[str, Any]:
    if not isinstance(mapping := _field(entry, key), dict):
        raise InputError(f"{key!r} is {shown(mapping)}, but must be a mapping")
    return mapping


def _position(name: str, positions: dict[str, int], where: str = "in the market") -> int:
    if name not in positions:
        raise InputError(f"it is not {where}{suggestion(name, positions)}")
    return positions[name]
