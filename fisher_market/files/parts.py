"""The parts of a document, such as names, numbers and mappings, checked a column at a time."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from fisher_market.files.limits import check_count
from market_core.arrays import Floats, Indices, owners_of
from market_core.checks import check_names
from market_core.errors import InputError, listing, suggestion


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


class Column(NamedTuple):
    """Like parts of a document, such as the buyers' budgets. They are checked together, and singly only if unusual."""

    things: list[Any]
    place: Callable[[int], str]

    def each(self, read: Callable[[Any], Any]) -> "Column":
        done: list[Any] = []
        try:
            for thing in self.things:
                done.append(read(thing))
        except InputError as error:
            raise InputError(f"{self.place(len(done))}: {error}") from None
        return Column(done, self.place)

    def check_mappings(self, keys: tuple[str, ...], example: str) -> None:
        if not (_are(self.things, dict) and set(keys).issuperset(chain.from_iterable(self.things))):
            self.each(lambda thing: _check_mapping(thing, keys, example))

    def get(self, key: str, default: Any) -> "Column":
        return Column([mapping.get(key, default) for mapping in self.things], self.place)

    def only(self, chosen: Sequence[int]) -> "Column":
        return Column([self.things[index] for index in chosen], lambda index: self.place(chosen[index]))

    def having(self, *keys: str) -> list[int]:
        """The positions of the mappings that have any of these keys."""
        lacks = set(keys).isdisjoint
        return [index for index, mapping in enumerate(self.things) if not lacks(mapping)]

    def packed(self, *kinds: type) -> Floats | None:
        """The things as an array, if all are of these kinds and fit."""
        with suppress(OverflowError):
            return np.fromiter(self.things, np.float64, len(self.things)) if _are(self.things, *kinds) else None
        return None

    def numbers(self, what: str, are_flags: bool = False) -> Floats:
        plain, read = (self.packed(bool), _flag_of) if are_flags else (self.packed(float, int), number_of)
        return np.array(self.each(lambda thing: read(thing, what)).things) if plain is None else plain

    def limits(self, what: str) -> Floats:
        """None is no limit, and becomes infinity. Infinity itself is refused, since JSON cannot spell it."""
        limits = Column([math.inf if thing is None else thing for thing in self.things], self.place).numbers(what)
        if np.count_nonzero(limits == math.inf) > sum(thing is None for thing in self.things):
            index = next(at for at, thing in enumerate(self.things) if thing is not None and limits[at] == math.inf)
            raise InputError(f"{self.place(index)}: the {what} is inf, but must be finite; leave it out for no {what}")
        return limits

    def items(self) -> tuple[Indices, "Column"]:
        """The items of these lists, one after another, and the list that each is in."""
        lengths = list(map(len, self.things))
        check_count(sum(lengths))  # first, since YAML aliases can stand for far more than the file holds
        owners = owners_of(np.cumsum([0, *lengths]))
        return owners, Column(_joined(self.things), lambda index: self.place(owners[index]))

    def by_name(self, what: str, kind: str) -> tuple[Indices, list[str], "Column"]:
        """For each entry of these mappings: the mapping that it is in, its name, and what it holds."""
        mappings, keys = self, self.items() if _are(self.things, dict) else None
        if keys is None or not _are(keys[1].things, str):
            mappings = self.each(lambda thing: _named(thing, what, kind))
            keys = mappings.items()
        owners, (names, place) = keys
        contents = _joined(map(dict.values, mappings.things))
        return owners, names, Column(contents, lambda index: f"{place(index)}, {kind} {names[index]!r}")


def _flag_of(thing: Any, what: str) -> float:
    if not isinstance(thing, bool | np.bool_):
        raise InputError(f"{what} is {shown(thing)}, but must be true or false")
    return float(thing)


def _named(thing: Any, what: str, kind: str) -> dict[str, Any]:
    if not isinstance(thing, Mapping):
        keys = "names" if what == "tasks" else f"{kind}s"
        raise InputError(f"{what!r} is {shown(thing)}, but must be a mapping of {keys} to {what}")
    names = list(map(name_of, thing))
    check_names(kind, names)
    return dict(zip(names, thing.values(), strict=True))


def _joined(groups: Iterable[Iterable[Any]]) -> list[Any]:
    joined: list[Any] = []
    for group in groups:
        joined.extend(group)  # quicker than `chain`, which hands over one at a time
    return joined


def _are(things: list[Any], *kinds: type) -> bool:
    return set(kinds).issuperset(map(type, things))


def _check_mapping(thing: Any, keys: tuple[str, ...], example: str) -> None:
    if not isinstance(thing, Mapping):
        raise InputError(f"expected a mapping like {example}, but it is {shown(thing)}")
    check_keys(thing, keys)


def check_keys(found: Iterable[Any], keys: tuple[str, ...]) -> None:
    for key in found:
        if key not in keys:
            raise InputError(f"unknown key {key!r}{suggestion(str(key), keys) or f' (expected {listing(keys, 10)})'}")
