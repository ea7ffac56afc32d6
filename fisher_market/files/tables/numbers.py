"""Numbers as people and spreadsheets write them. One table has one decimal mark, which its cells must prove."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from fisher_market.files.options import Options
from fisher_market.files.parts import shown
from fisher_market.files.tables.cells import Cells, Exact, texts_of
from fisher_market.files.tables.doubts import quoted
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.headers import EXPLICIT, FLAGS, ORDINALS
from market_core.arrays import Floats
from market_core.checks import check_amounts
from market_core.errors import InputError

_Read = TypeVar("_Read")
Place = Callable[[int], str]

_OTHER = {".": ",", ",": "."}
_SIGNS = "$¢£¤¥₠-⃀฿"
_CODES = "USD|EUR|GBP|JPY|CNY|RMB|INR|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|KRW|RUB|ILS|HKD|SGD"
_CURRENCY = rf"(?:[A-Z]{{0,2}}[{_SIGNS}]|{_CODES}|kr\.?|zł|Kč|Fr\.|Rs\.?|руб\.?|円|元)"
_DRESSED = re.compile(
    rf"(?P<sign>[-+]?) *(?P<before>{_CURRENCY})? *(?P<inner>[-+]?)(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)"
    rf"(?P<exponent>[eE][-+]?\d{{1,3}})? *(?:(?P<percent>%)|(?P<after>{_CURRENCY}))?(?P<trailing>-?)"
)
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)*)\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_UNUSUAL = {mark: re.compile(rf"[^0-9{mark}eE+\-\n]") for mark in _OTHER}
_DASH = re.compile(rf"{_CURRENCY}? *[-–—] *{_CURRENCY}?")  # accounting formats show nothing so
_MISSING = re.compile(r"(?i)[-+.]?(?:nan|inf|infinity|∞)|n/?a|null|none|#[a-z/0]+[!?]?")
_WORDED_RANKS: dict[str, float] = {
    f"{ordinal}{noun}": rank
    for rank, word in enumerate(ORDINALS, start=1)
    for ordinal in (word, f"{rank}{word[-2:]}")
    for noun in ("", " choice", " preference")
}
_LIMITS = ("cap", "max_each", "max_units")  # for which infinity is no limit
_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), 1.0) | dict.fromkeys(("false", "no", "n", "0"), 0.0) | {"": math.nan}


def is_number(cell: str) -> bool:
    return isinstance(cell, Exact) or bool(_readings(cell)[0])


def is_blank(cell: str) -> bool:
    return not cell or bool(_DASH.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether this is what programs write where a number failed them."""
    return bool(_MISSING.fullmatch(cell))


@functools.lru_cache(maxsize=4096)
def _readings(cell: str) -> tuple[dict[str, float], str]:
    """The cell's number under each decimal mark that fits it, and its currency."""
    text = cell if cell.isascii() else _plain_characters(cell)
    bracketed = text.startswith("(") and text.endswith(")")
    parts = _DRESSED.fullmatch(text[1:-1] if bracketed else text) if len(text) < 500 else None
    if not parts or not any(map(str.isdigit, parts["digits"])):
        return {}, ""
    negative = bracketed or "-" in parts["sign"] + parts["inner"] + parts["trailing"]
    exponent = int((parts["exponent"] or "e0")[1:]) - 2 * bool(parts["percent"])
    readings = {
        mark: float("-" * negative + re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".") + f"e{exponent}")
        for mark, digits in _DIGITS.items()
        if digits.fullmatch(parts["digits"])
    }
    if parts["exponent"] and len(readings) == 2:  # no one groups the thousands of a mantissa
        readings = {mark: number for mark, number in readings.items() if mark in parts["digits"]} or readings
    return readings, parts["before"] or parts["after"] or ""


def _plain_characters(cell: str) -> str:
    if any(unicodedata.category(character) == "No" for character in cell):
        return ""  # normalising would turn 10² into 102
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")


def words_in(options: Options) -> dict[str, str]:
    """The words of --scores and --missing, in small letters, with the values that they stand for."""
    scores = _WORDED_RANKS if options.holds_ranks else options.score_by_word
    return {word: Exact(score) for word, score in scores.items()} | dict.fromkeys(options.missing_words, "")


class _WrongMark(Exception):
    """The first cell to prove a decimal mark proved the other one."""


class Numbers:
    """Reads cells under one decimal mark, and keeps the evidence for and against it."""

    def __init__(self, options: Options, mark: str, proof: str = "") -> None:
        self._value_words, self._missing_words = words_in(options), dict.fromkeys(options.missing_words, "")
        self._replaces_numbers = any(is_number(word) or is_missing(word) for word in self._value_words)
        self.mark = mark
        self.proof = proof  # why the mark is right
        self.doubt = ""  # the first cell that the other mark would read differently
        self.saw_comma = False  # other than in $1,234, which is plain enough
        self._currencies: dict[str, str] = {}

    def read(self, cells: Cells, what: str, place: Place) -> Floats:
        """A blank becomes NaN. Anything else that is not a fit amount is an error."""
        words = self._value_words if what == "value" else self._missing_words
        is_out_of_reach = what == "value" and isinstance(cells, np.ndarray) and not self._replaces_numbers
        if words and not is_out_of_reach:  # an array is slow to turn into text
            cells = [words.get(cell.casefold(), cell) for cell in texts_of(cells)]
        if isinstance(cells, np.ndarray):
            numbers = cells.astype(np.float64, copy=False)
        elif what in FLAGS:
            return _flags(cells, what, place)
        elif (plain := self._read_plain(cells, what, place)) is not None:
            numbers = plain
        else:
            numbers = np.array([self._read_one(cell, what, place, index) for index, cell in enumerate(cells)])
        if what != "rho":  # which may be negative, and whose range the market checks
            check_amounts(np.where(np.isnan(numbers), 0.0, numbers), what, place, may_be_infinite=what in _LIMITS)
        return numbers

    def _read_plain(self, cells: Sequence[str], what: str, place: Place) -> Floats | None:
        joined = "\n".join(cells)
        if _UNUSUAL[self.mark].search(joined):
            return None
        try:
            plain = cells if self.mark == "." else [cell.replace(",", ".") for cell in cells]
            numbers = np.array([float(cell) if cell else math.nan for cell in plain])
        except ValueError:
            return None
        if self.mark in joined:
            for index, cell in enumerate(cells):
                if self.proof:
                    break
                if self.mark in cell:
                    self._read_one(cell, what, place, index)
        return numbers

    def _read_one(self, cell: str, what: str, place: Place, index: int) -> float:
        if isinstance(cell, Exact):
            return float(cell)
        readings, currency = _readings(cell)
        if not readings:
            if is_blank(cell):
                return math.nan
            kind = f"the date {cell}" if re.fullmatch(r"\d{4}-\d\d-\d\d[\d :]*", cell) else shown(cell)
            raise InputError(f"{place(index)}: the {what} is {kind}, but must be a number{_hint(cell, what)}")
        if self.mark not in readings:
            if not self.proof:
                raise _WrongMark(f"{cell!r} ({place(index)})")
            raise InputError(f"{place(index)}: {cell!r} does not fit the decimal mark {self.mark!r} of {self.proof}")
        if not self.proof and len(readings) == 1:
            self.proof = f"{cell!r} ({place(index)})"
        elif not self.proof and not self.doubt and readings["."] != readings[","]:
            self.doubt = (
                f"{place(index)}: {cell!r} could be {readings['.']:.15g} or {readings[',']:.15g}; "
                "give --decimal . for the first or --decimal , for the second"
            )
        if currency and self._currencies.setdefault(what, currency) != currency:
            raise InputError(
                f"{place(index)}: {cell!r} is in {currency}, but an earlier {what} in {self._currencies[what]}"
            )
        self.saw_comma |= "," in cell and not cell.startswith(("$", "£", "¥"))
        return readings[self.mark]


def with_numbers(read: Callable[[Numbers], _Read], grid: Grid, options: Options) -> tuple[_Read, str]:
    """Read a table under the decimal mark that it proves, and give a remark for the note."""
    numbers = Numbers(options, options.decimal, "--decimal") if options.decimal else Numbers(options, ".")
    try:
        table = read(numbers)
    except _WrongMark as proof:
        numbers = Numbers(options, ",", str(proof))
        table = read(numbers)
    if numbers.doubt and not numbers.proof and (numbers.saw_comma or not grid.prefers_point):
        raise InputError(numbers.doubt)
    return table, "decimal commas" if numbers.mark == "," else ""


def _hint(cell: str, what: str) -> str:
    if is_missing(cell) and what in ("value", "cap", *EXPLICIT):
        return f"; leave the cell empty for none, or give --missing {quoted(cell)} to read it as empty"
    if what == "value" and cell[0].isalpha():
        return f"; give each word a number, as in --scores {quoted(cell[:40])}=1" if cell.isprintable() else ""
    return ""


def _flags(cells: Sequence[str], what: str, place: Place) -> Floats:
    for index, cell in enumerate(cells):
        if cell.lower() not in _TRUTH:
            raise InputError(f"{place(index)}: {what} is {shown(cell)}, but must be true or false")
    return np.array([_TRUTH[cell.lower()] for cell in cells])
