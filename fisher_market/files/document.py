"""The market file's rules, whatever its syntax: turns mappings, lists and numbers into a market.

The checks are our own because msgspec's name no buyer or good: a bad value is at `$.buyers[...].values[...]`.
"""

import math
import reprlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from fisher_market.files.limits import check_count
from fisher_market.files.parsed_market import ParsedMarket, Positions
from market_core.arrays import Floats, Indices, owners_of
from market_core.buyers import PARAMETERS
from market_core.checks import check_names
from market_core.errors import InputError, listing, suggestion
from market_core.market import Market

MARKET_FORMAT = 1
MARKET_KEYS = ("format", "goods", "buyers")
BUYER_KEYS = ("budget", "values", *(parameter.name for parameter in PARAMETERS))
# The keys that hold one number or flag, with their defaults.
_BUYER_TERMS = {"budget": 1.0} | {parameter.name: parameter.default for parameter in PARAMETERS}
_GOOD_TERMS = {"supply": 1.0}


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
                    _check_keys([key], MARKET_KEYS)
                    (reader.add_goods if key == "goods" else reader.add_buyers)(section)
                except InputError as error:
                    fault = error  # a newer format, named further on, would be the true cause
    if fault:
        raise fault
    return reader.finish(lists_goods="goods" in sections)


def shown(thing: Any) -> str:
    """Anything, briefly and without control characters."""
    if thing is None:
        return "empty"
    if isinstance(thing, Mapping | list):
        return "a list" if isinstance(thing, list) else "a mapping"
    return f"the text {reprlib.repr(thing)}" if isinstance(thing, str) else reprlib.repr(thing)


def name_of(key: Any) -> str:
    """Labels from Python, such as the whole numbers of an index, become text."""
    if isinstance(key, str):
        return str.__str__(key)  # plain text, even from a subclass
    return "" if key is None or (isinstance(key, float) and math.isnan(key)) else str(key)


def number_of(thing: Any, what: str) -> float:
    if type(thing) is float:
        return thing
    if isinstance(thing, bool | complex) or not isinstance(thing, Number):
        raise InputError(f"the {what} is {shown(thing)}, but must be a number")
    try:
        return float(thing)  # type: ignore[arg-type]
    except OverflowError:
        raise InputError(f"the {what} is too large") from None


class _Column(NamedTuple):
    """Like parts of a document, such as the buyers' budgets. They are checked together, and singly only if unusual."""

    things: list[Any]
    place: Callable[[int], str]

    def each(self, read: Callable[[Any], Any]) -> "_Column":
        done: list[Any] = []
        try:
            for thing in self.things:
                done.append(read(thing))
        except InputError as error:
            raise InputError(f"{self.place(len(done))}: {error}") from None
        return _Column(done, self.place)

    def check_mappings(self, keys: tuple[str, ...], example: str) -> None:
        if not (_are(self.things, dict) and set(keys).issuperset(chain.from_iterable(self.things))):
            self.each(lambda thing: _check_mapping(thing, keys, example))

    def get(self, key: str, default: Any) -> "_Column":
        return _Column([mapping.get(key, default) for mapping in self.things], self.place)

    def packed(self, *kinds: type) -> Floats | None:
        """The things as an array, if all are of these kinds and fit."""
        with suppress(OverflowError):
            return np.fromiter(self.things, np.float64, len(self.things)) if _are(self.things, *kinds) else None
        return None

    def numbers(self, what: str, are_flags: bool = False) -> Floats:
        plain, read = (self.packed(bool), _flag_of) if are_flags else (self.packed(float, int), number_of)
        return np.array(self.each(lambda thing: read(thing, what)).things) if plain is None else plain

    def items(self) -> tuple[Indices, "_Column"]:
        """The items of these lists, one after another, and the list that each is in."""
        lengths = list(map(len, self.things))
        check_count(sum(lengths))  # first, since YAML aliases can stand for far more than the file holds
        owners = owners_of(np.cumsum([0, *lengths]))
        return owners, _Column(list(chain.from_iterable(self.things)), lambda index: self.place(owners[index]))

    def by_name(self, what: str, kind: str) -> tuple[Indices, list[str], "_Column"]:
        """For each entry of these mappings: the mapping that it is in, its name, and what it holds."""
        is_plain = _are(self.things, dict) and _are(chain.from_iterable(self.things), str)
        mappings = self if is_plain else self.each(lambda thing: _named(thing, what, kind))
        owners, (names, place) = mappings.items()
        contents = list(chain.from_iterable(map(dict.values, mappings.things)))
        return owners, names, _Column(contents, lambda index: f"{place(index)}, {kind} {names[index]!r}")


class _Reader:
    """Keeps numbers in packed arrays, so that memory follows them and not their Python objects."""

    def __init__(self) -> None:
        self.names: dict[str, list[str]] = {"buyer": [], "good": []}
        self.arrays: dict[str, array[Any]] = defaultdict(lambda: array("d"), owner=array("q"), good=array("q"))
        self.given: set[str] = set()
        self.valued = Positions()

    def add_goods(self, section: Any) -> None:
        goods = self._add_names(section, "good").each(lambda good: {} if good is None else good)
        goods.check_mappings(tuple(_GOOD_TERMS), '{"supply": 8}')
        self._add_terms(goods, _GOOD_TERMS)

    def add_buyers(self, section: Any) -> None:
        first = len(self.names["buyer"])
        buyers = self._add_names(section, "buyer")
        buyers.check_mappings(BUYER_KEYS, '{"budget": 1, "values": {...}}')
        self._add_terms(buyers, _BUYER_TERMS)
        owners, names, values = buyers.get("values", {}).by_name("values", "good")
        goods = np.fromiter(map(self.valued.__getitem__, names), np.int64, len(names))
        pairs, worth, caps = _segments(values)
        for key, part in (("owner", first + owners[pairs]), ("good", goods[pairs]), ("value", worth), ("cap", caps)):
            self.arrays[key].frombytes(part.tobytes())
        check_count(len(self.arrays["value"]))

    def _add_names(self, section: Any, kind: str) -> _Column:
        entries = list(_entries(section, f"'{kind}s'", "names"))
        self.names[kind] += [name if type(name) is str else name_of(name) for name, _ in entries]
        return _Column([entry for _, entry in entries], lambda index: f"{kind} {entries[index][0]!r}")

    def _add_terms(self, entries: _Column, defaults: Mapping[str, float]) -> None:
        self.given.update(*entries.things)
        for key, default in defaults.items():
            self.arrays[key].frombytes(entries.get(key, default).numbers(key, isinstance(default, bool)).tobytes())

    def finish(self, lists_goods: bool) -> ParsedMarket:
        buyers, listed = self.names["buyer"], self.names["good"] if lists_goods else list(self.valued)
        arrays = self.arrays
        owners, goods = np.asarray(arrays["owner"]), np.asarray(arrays["good"])
        position = {name: index for index, name in enumerate(listed)}
        for name in (name for name in self.valued if name not in position):
            valuers = owners[goods == self.valued[name]]
            place = f"buyer {buyers[valuers[0]]!r}: " if len(valuers) else ""
            raise InputError(f"{place}the good {name!r} is not listed in 'goods'{suggestion(name, listed)}")
        goods[:] = np.array([position[name] for name in self.valued], dtype=np.intp)[goods]
        terms: dict[str, Any] = {parameter.name: arrays[parameter.name] for parameter in PARAMETERS}
        terms.update(budgets=arrays["budget"], supplies=arrays["supply"] if lists_goods else 1.0)
        market = Market.build(buyers, listed, owners, goods, arrays["value"], arrays["cap"], **terms)
        return ParsedMarket(market, "budget" in self.given, "supply" in self.given, lists_goods)


def _segments(values: _Column) -> tuple[Indices | slice, Floats, Floats]:
    """For each segment: which of the values it belongs to, its value per unit, and its cap."""
    if (plain := values.packed(float, int)) is not None:
        return slice(None), plain, np.full(len(plain), np.inf)
    pairs, segments = values.each(_as_segments).items()
    segments.check_mappings(("value", "cap"), '{"value": 7, "cap": 10}')
    for index in (index for index, segment in enumerate(segments.things) if "value" not in segment):
        raise InputError(f"{segments.place(index)}: a segment has no 'value'")
    given = segments.get("cap", None).things
    caps = _Column([math.inf if cap is None else cap for cap in given], segments.place).numbers("cap")
    for index in (index for index in np.flatnonzero(caps == math.inf).tolist() if given[index] is not None):
        raise InputError(f"{segments.place(index)}: the cap is inf, but must be finite; leave it out for no cap")
    return pairs, segments.get("value", None).numbers("value"), caps


def _as_segments(value: Any) -> Any:
    if isinstance(value, dict):
        raise InputError('the value is a mapping, but must be a number or a list like [{"value": 7, "cap": 10}]')
    return value if isinstance(value, list | tuple) else [{"value": value}]


def _flag_of(thing: Any, what: str) -> float:
    if not isinstance(thing, bool | np.bool_):
        raise InputError(f"{what} is {shown(thing)}, but must be true or false")
    return float(thing)


def _named(thing: Any, what: str, kind: str) -> dict[str, Any]:
    if not isinstance(thing, Mapping):
        raise InputError(f"{what!r} is {shown(thing)}, but must be a mapping of {kind}s to {what}")
    names = list(map(name_of, thing))
    check_names(kind, names)
    return dict(zip(names, thing.values(), strict=True))


def _are(things: Iterable[Any], *kinds: type) -> bool:
    return set(kinds).issuperset(map(type, things))


def _entries(section: Any, what: str, keys: str) -> Iterable[tuple[Any, Any]]:
    if not isinstance(section, Mapping | Iterator):
        raise InputError(f"{what} must be a mapping with {keys} as its keys, but is {shown(section)}")
    return section.items() if isinstance(section, Mapping) else section


def _check_mapping(thing: Any, keys: tuple[str, ...], example: str) -> None:
    if not isinstance(thing, Mapping):
        raise InputError(f"expected a mapping like {example}, but it is {shown(thing)}")
    _check_keys(thing, keys)


def _check_keys(found: Iterable[Any], keys: tuple[str, ...]) -> None:
    for key in found:
        if key not in keys:
            raise InputError(f"unknown key {key!r}{suggestion(str(key), keys) or f' (expected {listing(keys)})'}")


def _check_format(version: Any) -> None:
    if type(version) in (float, int) and version > MARKET_FORMAT:
        raise InputError(
            f"this market file has format {shown(version)}, and this version reads format {MARKET_FORMAT}; "
            "upgrade fisher-market"
        )
    if isinstance(version, bool) or version != MARKET_FORMAT:
        raise InputError(f"'format' is {shown(version)}, but must be {MARKET_FORMAT}")
