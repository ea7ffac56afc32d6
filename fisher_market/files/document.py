"""The market file's rules, whatever its syntax: turns mappings, lists and numbers into a market."""

import math
import reprlib
from array import array
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, chain
from numbers import Number
from typing import Any

import numpy as np

from fisher_market.files.limits import check_count
from fisher_market.files.parsed_market import ParsedMarket, Positions
from market_core.arrays import owners_of
from market_core.errors import InputError, listing, suggestion
from market_core.market import Market, check_names

MARKET_FORMAT = 1
MARKET_KEYS = ("format", "goods", "buyers")
BUYER_KEYS = ("budget", "values", "rho", "keeps_money")
_GOOD_KEYS = ("supply",)
_SEGMENT_KEYS = ("value", "cap")
_PLAIN_NUMBERS: set[type] = {float, int}

# A mapping that is parsed while it is read, so that it is never in memory whole.
Entries = Iterator[tuple[str, Any]]


def read_document(document: Any) -> ParsedMarket:
    reader = _Reader()
    sections: set[str] = set()
    fault: InputError | None = None
    for key, section in _entries(document, "a market file", "'goods' and 'buyers'"):
        if key == "format":
            _check_format(section)
        elif fault is None:
            try:
                _check_keys([key], MARKET_KEYS)
                (reader.add_goods if key == "goods" else reader.add_buyers)(section)
            except InputError as error:
                fault = error  # a newer format, named further on, would be the true cause
        if key in sections:
            raise InputError(f"the key {key!r} appears twice")
        sections.add(key)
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


class _Reader:
    """Keeps segments in packed arrays, so that memory follows the numbers and not their Python objects."""

    def __init__(self) -> None:
        self.supplies: list[float] = []
        self.listed: list[str] = []
        self.buyers: list[str] = []
        self.budgets = array("d")
        self.rho: list[float] = []
        self.keeps_money: list[bool] = []
        self.has_budgets = self.has_supplies = False
        self.valued = Positions()
        self.bounds = array("q", [0])
        self.goods = array("q")
        self.values = array("d")
        self.capped = array("q")
        self.caps = array("d")

    def add_goods(self, section: Any) -> None:
        for name, good in _entries(section, "'goods'", "names"):
            self.listed.append(name if type(name) is str else name_of(name))
            if good is None or (type(good) is dict and not good):
                self.supplies.append(1.0)
                continue
            try:
                _check_mapping(good, _GOOD_KEYS, '{"supply": 8}')
                self.supplies.append(number_of(good.get("supply", 1.0), "supply"))
            except InputError as error:
                raise InputError(f"good {name!r}: {error}") from None
            self.has_supplies |= "supply" in good

    def add_buyers(self, section: Any) -> None:
        if type(section) is dict and not self.buyers and self._add_plain_buyers(section):
            return
        for name, buyer in _entries(section, "'buyers'", "names"):
            try:
                _check_mapping(buyer, BUYER_KEYS, '{"budget": 1, "values": {...}}')
                self.budgets.append(number_of(buyer.get("budget", 1.0), "budget"))
                self.rho.append(number_of(buyer.get("rho", 1.0), "rho"))
                keeps_money = buyer.get("keeps_money", False)
                if not isinstance(keeps_money, bool | np.bool_):
                    raise InputError(f"keeps_money is {shown(keeps_money)}, but must be true or false")
                self._add_values(buyer.get("values", {}))
            except InputError as error:
                joint = "," if str(error).startswith("good ") else ":"
                raise InputError(f"buyer {name!r}{joint} {error}") from None
            self.keeps_money.append(bool(keeps_money))
            self.buyers.append(name_of(name))
            self.bounds.append(len(self.values))
            self.has_budgets |= "budget" in buyer
            check_count(len(self.values))

    def _add_plain_buyers(self, section: dict[Any, Any]) -> bool:
        """The usual case, all at once: linear buyers with nothing to correct or complain of. Tells if it was so."""
        buyers = section.values()
        if not (_are(buyers, {dict}) and {"budget", "values"}.issuperset(chain.from_iterable(buyers))):
            return False
        budgets, wants = [buyer.get("budget", 1.0) for buyer in buyers], [buyer.get("values", {}) for buyer in buyers]
        if not _are(wants, {dict}):
            return False
        goods, values = list(chain.from_iterable(wants)), list(chain.from_iterable(map(dict.values, wants)))
        if not (_are(chain(section, goods), {str}) and _are(chain(budgets, values), _PLAIN_NUMBERS)):
            return False
        try:
            self.budgets, self.values = array("d", budgets), array("d", values)
        except OverflowError:
            return False
        self.buyers, self.bounds = list(section), array("q", accumulate(map(len, wants), initial=0))
        self.rho, self.keeps_money = [1.0] * len(buyers), [False] * len(buyers)
        self.goods.fromlist(list(map(self.valued.__getitem__, goods)))
        self.has_budgets = any("budget" in buyer for buyer in buyers)
        check_count(len(values))
        return True

    def _add_values(self, values: Any) -> None:
        if not isinstance(values, dict | Mapping):
            raise InputError(f"'values' is {shown(values)}, but must be a mapping of goods to values")
        if not _are(values, {str}):
            names = [name_of(good) for good in values]
            check_names("good", names)
            values = dict(zip(names, values.values(), strict=True))
        if _are(values.values(), _PLAIN_NUMBERS):
            try:
                self.values.fromlist(list(values.values()))
            except OverflowError:
                pass  # nothing was added, and the loop below names the good
            else:
                self.goods.fromlist(list(map(self.valued.__getitem__, values)))
                return
        for good, value in values.items():
            try:
                self._add_segments(self.valued[good], value)
            except InputError as error:
                raise InputError(f"good {good!r}: {error}") from None

    def _add_segments(self, good: int, value: Any) -> None:
        if isinstance(value, dict):
            raise InputError('the value is a mapping, but must be a number or a list like [{"value": 7, "cap": 10}]')
        for segment in value if isinstance(value, list | tuple) else [{"value": value}]:
            _check_mapping(segment, _SEGMENT_KEYS, '{"value": 7, "cap": 10}')
            if "value" not in segment:
                raise InputError("a segment has no 'value'")
            if segment.get("cap") is not None:
                self.capped.append(len(self.values))
                self.caps.append(number_of(segment["cap"], "cap"))
                if self.caps[-1] == math.inf:
                    raise InputError("the cap is inf, but must be finite; leave it out for no cap")
            self.values.append(number_of(segment["value"], "value"))
            self.goods.append(good)

    def finish(self, lists_goods: bool) -> ParsedMarket:
        owners = owners_of(np.asarray(self.bounds, dtype=np.intp))
        goods = np.asarray(self.goods, dtype=np.intp)
        if lists_goods:
            position = {name: index for index, name in enumerate(self.listed)}
            for name in (name for name in self.valued if name not in position):
                valuers = owners[goods == self.valued[name]]
                place = f"buyer {self.buyers[valuers[0]]!r}: " if len(valuers) else ""
                raise InputError(f"{place}the good {name!r} is not listed in 'goods'{suggestion(name, self.listed)}")
            goods[:] = np.array([position[name] for name in self.valued], dtype=np.intp)[goods]
        caps = np.full(len(goods) if self.caps else (), np.inf)
        if self.caps:
            caps[np.asarray(self.capped)] = self.caps
        market = Market.build(
            self.buyers,
            self.listed if lists_goods else list(self.valued),
            owners,
            goods,
            self.values,
            caps,
            budgets=self.budgets,
            supplies=self.supplies if lists_goods else 1.0,
            rho=self.rho,
            keeps_money=self.keeps_money,
        )
        return ParsedMarket(market, self.has_budgets, self.has_supplies, lists_goods)


def _are(things: Iterable[Any], kinds: set[type]) -> bool:
    return kinds.issuperset(map(type, things))


def _entries(section: Any, what: str, keys: str) -> Iterable[tuple[Any, Any]]:
    if isinstance(section, Mapping):
        return section.items()
    if isinstance(section, Iterator):
        return section
    raise InputError(f"{what} must be a mapping with {keys} as its keys, but is {shown(section)}")


def _check_mapping(thing: Any, keys: tuple[str, ...], example: str) -> None:
    if type(thing) is not dict and not isinstance(thing, Mapping):
        raise InputError(f"expected a mapping like {example}, but it is {shown(thing)}")
    _check_keys(thing, keys)


def _check_keys(found: Iterable[Any], keys: tuple[str, ...]) -> None:
    for key in found:
        if key not in keys:
            raise InputError(f"unknown key {key!r}{suggestion(str(key), keys) or f' (expected {listing(keys)})'}")


def _check_format(version: Any) -> None:
    if type(version) in _PLAIN_NUMBERS and version > MARKET_FORMAT:
        raise InputError(
            f"this market file has format {shown(version)}, and this version reads format {MARKET_FORMAT}; "
            "upgrade fisher-market"
        )
    if isinstance(version, bool) or version != MARKET_FORMAT:
        raise InputError(f"'format' is {shown(version)}, but must be {MARKET_FORMAT}")
