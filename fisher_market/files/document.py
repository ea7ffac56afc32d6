"""The market file's rules, whatever its syntax: turns mappings, lists and numbers into a market.

The checks are our own because msgspec's name no buyer or good: a bad value is at `$.buyers[...].values[...]`.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fisher_market.files.document_limits import (
    PREFERENCE_KEYS,
    TaskColumns,
    check_preferences,
    read_max_each,
    read_shares,
    read_tasks,
)
from fisher_market.files.limits import check_count
from fisher_market.files.parsed_market import ParsedMarket, Positions
from fisher_market.files.parts import Column, check_keys, name_of, number_of, shown
from market_core.arrays import Floats, Indices
from market_core.buyers import PARAMETERS
from market_core.errors import InputError, suggestion
from market_core.market import Market
from market_core.tasks import Tasks

__all__ = ["BUYER_KEYS", "MARKET_FORMAT", "MARKET_KEYS", "number_of", "read_document", "read_pieces", "shown"]

MARKET_FORMAT = 1
MARKET_KEYS = ("format", "goods", "buyers")
BUYER_KEYS = ("budget", *PREFERENCE_KEYS, "max_each", *(parameter.name for parameter in PARAMETERS))
# The keys that hold one number or flag, with their defaults.
_BUYER_TERMS = {"budget": 1.0} | {parameter.name: parameter.default for parameter in PARAMETERS}
_GOOD_TERMS = {"supply": 1.0, "reserve": 0.0}
_POSITIONS = ("owner", "good", "sharer", "limited", "task owner", "need task", "need good")


def read_document(document: Any) -> ParsedMarket:
    return read_pieces([document])


def read_pieces(pieces: Iterable[Any]) -> ParsedMarket:
    """A document in pieces, each of which begins with more of the section that the one before ended in."""
    reader = _Reader()
    sections: set[str] = set()
    fault: InputError | None = None
    for piece in pieces:
        for index, (key, section) in enumerate(_entries(piece, "a market file", "'goods' and 'buyers'")):
            if index and key in sections:
                raise InputError(f"the key {key!r} appears twice")
            sections.add(key)
            if key == "format":
                _check_format(section)
            elif fault is None:
                try:
                    check_keys([key], MARKET_KEYS)
                    (reader.add_goods if key == "goods" else reader.add_buyers)(section)
                except InputError as error:
                    fault = error  # a newer format, named further on, would be the true cause
    if fault:
        raise fault
    return reader.finish(lists_goods="goods" in sections)


class _Reader:
    """Keeps numbers in packed arrays, so that memory follows them and not their Python objects."""

    def __init__(self) -> None:
        self.names: dict[str, list[str]] = {"buyer": [], "good": [], "task": []}
        self.arrays: dict[str, array[Any]] = defaultdict(lambda: array("d"), {key: array("q") for key in _POSITIONS})
        self.given: set[str] = set()
        # These are apart so that the order of unlisted goods does not depend on where the pieces end.
        self.valued, self.needed = Positions(), Positions()

    def add_goods(self, section: Any) -> None:
        goods = self._add_names(section, "good").each(lambda good: {} if good is None else good)
        goods.check_mappings(tuple(_GOOD_TERMS), '{"supply": 8}')
        self._add_terms(goods, _GOOD_TERMS)

    def add_buyers(self, section: Any) -> None:
        first = len(self.names["buyer"])
        buyers = self._add_names(section, "buyer")
        buyers.check_mappings(BUYER_KEYS, '{"budget": 1, "values": {...}}')
        used = self._add_terms(buyers, _BUYER_TERMS)
        check_preferences(buyers, used)
        preferences = buyers.get("values", {})
        if "shares" in used:
            preferences = read_shares(buyers)
            self._store({"sharer": first + np.array(buyers.having("shares"))})
        owners, names, values = preferences.by_name("values", "good")
        goods = _numbered(names, self.valued)
        pairs, worth, caps = _segments(values)
        tasks = read_tasks(buyers) if used & {"needs", "tasks"} else None
        task_limits = np.full(len(tasks.names) if tasks else 0, np.inf)
        if "max_each" in used:
            named = (np.append(owners, tasks.buyers), names + tasks.names) if tasks else (owners, names)
            limits, task_limits = np.split(read_max_each(buyers, *named), [len(names)])
            limited = np.flatnonzero(limits[pairs] < np.inf)
            self._store({"limited": len(self.arrays["value"]) + limited, "max_each": limits[pairs][limited]})
        self._store({"owner": first + owners[pairs], "good": goods[pairs], "value": worth, "cap": caps})
        if tasks:
            self._add_tasks(first, tasks, task_limits)
        check_count(len(self.arrays["value"]) + len(self.arrays["need"]))

    def _add_tasks(self, first_buyer: int, tasks: TaskColumns, limits: Floats) -> None:
        self._store({"task owner": first_buyer + tasks.buyers, "task value": tasks.values, "task limit": limits})
        self._store({"need task": len(self.names["task"]) + tasks.need_tasks, "need": tasks.need_units})
        self._store({"need good": _numbered(tasks.need_goods, self.needed)})
        self.names["task"] += tasks.names

    def _add_names(self, section: Any, kind: str) -> Column:
        entries = list(_entries(section, f"'{kind}s'", "names"))
        self.names[kind] += [name if type(name) is str else name_of(name) for name, _ in entries]
        return Column([entry for _, entry in entries], lambda index: f"{kind} {entries[index][0]!r}")

    def _add_terms(self, entries: Column, defaults: Mapping[str, float]) -> set[str]:
        """Returns the keys that the entries use."""
        used: set[str] = set().union(*entries.things)
        self.given |= used
        for key, default in defaults.items():
            if key not in used:
                numbers = np.full(len(entries.things), float(default))
            elif default == np.inf:
                numbers = entries.get(key, None).limits(key)
            else:
                numbers = entries.get(key, default).numbers(key, isinstance(default, bool))
            self._store({key: numbers})
        return used

    def _store(self, parts: Mapping[str, NDArray[Any]]) -> None:
        for key, part in parts.items():
            self.arrays[key].frombytes(part.tobytes())

    def finish(self, lists_goods: bool) -> ParsedMarket:
        buyers, listed = self.names["buyer"], self.names["good"] if lists_goods else list(self.valued | self.needed)
        arrays = defaultdict(lambda: np.empty(0), {key: np.asarray(stored) for key, stored in self.arrays.items()})
        self._renumber(arrays["good"], self.valued, listed, arrays["owner"], "values")
        self._renumber(arrays["need good"], self.needed, listed, arrays["task owner"][arrays["need task"]], "needs")
        terms: dict[str, Any] = {parameter.name: arrays[parameter.name] for parameter in PARAMETERS}
        terms.update(budgets=arrays["budget"], has_shares=np.bincount(arrays["sharer"], minlength=len(buyers)))
        if lists_goods:
            terms.update(supplies=arrays["supply"], reserves=arrays["reserve"])
        if len(arrays["limited"]):
            terms["max_each"] = np.full(len(arrays["value"]), np.inf)
            terms["max_each"][arrays["limited"]] = arrays["max_each"]
        if names := tuple(self.names["task"]):
            needs = arrays["need task"], arrays["need good"], arrays["need"]
            terms["tasks"] = Tasks(arrays["task owner"], names, arrays["task value"], arrays["task limit"], *needs)
        market = Market.build(buyers, listed, arrays["owner"], arrays["good"], arrays["value"], arrays["cap"], **terms)
        has_budgets, has_supplies, has_reserves = (key in self.given for key in ("budget", "supply", "reserve"))
        return ParsedMarket(market, has_budgets, has_supplies, lists_goods, has_reserves=has_reserves)

    def _renumber(self, goods: Indices, met: Positions, listed: list[str], owners: Indices, key: str) -> None:
        """Goods were numbered as they were met. This gives them their positions in the list, in place."""
        position = {name: index for index, name in enumerate(listed)} if met else {}
        for name in (name for name in met if name not in position):
            naming = owners[goods == met[name]]
            place = f"buyer {self.names['buyer'][naming[0]]!r}: " if len(naming) else ""
            key = "shares" if len(naming) and naming[0] in self.arrays["sharer"] else key
            where = "" if key == "values" else f" in {key!r}"
            raise InputError(f"{place}the good {name!r}{where} is not listed in 'goods'{suggestion(name, listed)}")
        goods[:] = np.array([position[name] for name in met], dtype=np.intp)[goods]


def _numbered(names: list[str], met: Positions) -> Indices:
    return np.fromiter(map(met.__getitem__, names), np.int64, len(names))


def _segments(values: Column) -> tuple[Indices | slice, Floats, Floats]:
    """For each segment: which of the values it belongs to, its value per unit, and its cap."""
    if (plain := values.packed(float, int)) is not None:
        return slice(None), plain, np.full(len(plain), np.inf)
    pairs, segments = values.each(_as_segments).items()
    segments.check_mappings(("value", "cap"), '{"value": 7, "cap": 10}')
    for index in (index for index, segment in enumerate(segments.things) if "value" not in segment):
        raise InputError(f"{segments.place(index)}: a segment has no 'value'")
    caps = segments.get("cap", None).limits("cap")
    return pairs, segments.get("value", None).numbers("value"), caps


def _as_segments(value: Any) -> Any:
    if isinstance(value, dict):
        raise InputError('the value is a mapping, but must be a number or a list like [{"value": 7, "cap": 10}]')
    return value if isinstance(value, list | tuple) else [{"value": value}]


def _entries(section: Any, what: str, keys: str) -> Iterable[tuple[Any, Any]]:
    if not isinstance(section, Mapping | Iterator):
        raise InputError(f"{what} must be a mapping with {keys} as its keys, but is {shown(section)}")
    return section.items() if isinstance(section, Mapping) else section


def _check_format(version: Any) -> None:
    if type(version) in (float, int) and version > MARKET_FORMAT:
        raise InputError(
            f"this market file has format {shown(version)}, and this version reads format {MARKET_FORMAT}; "
            "upgrade fisher-market"
        )
    if isinstance(version, bool) or version != MARKET_FORMAT:
        raise InputError(f"'format' is {shown(version)}, but must be {MARKET_FORMAT}")
