"""What a user can say about a file to settle how it is read."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

from market_core.checks import LARGEST_NUMBER
from market_core.errors import InputError, listing

FORMATS = ("json", "yaml", "toml", "csv", "xlsx")
LAYOUTS = ("rows", "matrix", "transposed", "choices")
DECIMAL_MARKS = (".", ",")
FOR_ANY_TABLE = ("columns", "layout", "names", "ranks", "scores", "missing")  # whether it is in a file or in memory

Columns = str | Sequence[str] | Mapping[str, str]
Scores = str | Mapping[Any, float]
Missing = str | Sequence[Any]
_KINDS: dict[str, Any] = {"columns": Iterable, "sep": str, "skip": Integral, "encoding": str}


@dataclass(frozen=True)
class Options:
    """None leaves the matter to be worked out from the file. `load_market` describes each field."""

    columns: Columns | None = None
    sep: str | None = None
    layout: str | None = None
    header: bool | None = None
    names: bool | None = None
    decimal: str | None = None
    skip: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    format: str | None = None
    ranks: bool | None = None
    scores: Scores | None = None
    missing: Missing | None = None

    def __post_init__(self) -> None:
        for name, choices in (("format", FORMATS), ("layout", LAYOUTS), ("decimal", DECIMAL_MARKS)):
            if (given := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} is {given!r}, but must be one of {listing(choices)}")
        for name, kind in _KINDS.items():
            if not isinstance(given := getattr(self, name), kind | None):
                raise InputError(f"{name} is {given!r}, which is the wrong kind of thing; see help(load_market)")
        if self.sep is not None and (not self.sep or set(self.sep) & set('"\r\n')):
            raise InputError(f"{self.sep!r} cannot be a separator")
        if self.skip is not None and self.skip < 0:
            raise InputError(f"skip is {self.skip}, but cannot be negative")
        if self.ranks not in (None, True, False):
            raise InputError(f"ranks is {self.ranks!r}, but must be True or False")
        for word in (word for word in self.score_by_word if self.holds_ranks and not word.isdecimal()):
            raise InputError(f"--scores: {word!r} is not a rank; give each rank its points, as in --scores 1=10,2=6")
        for word in set(self.missing_words) & set(self.score_by_word):
            raise InputError(f"{word!r} is in both --scores and --missing")

    @property
    def holds_ranks(self) -> bool:
        return bool(self.ranks) or self.layout == "choices"

    @cached_property
    def score_by_word(self) -> dict[str, float]:
        """The words are in small letters."""
        pairs: list[tuple[Any, Any]]
        if isinstance(self.scores, str):  # a word may hold a comma, as "Yes, gladly=2" does
            pairs = re.findall(r"([^=]*)=([^,]*),?", self.scores)
            if ",".join(map("=".join, pairs)) != self.scores.removesuffix(",") or not pairs:
                raise InputError(f"--scores is {self.scores!r}, but must be like yes=2,maybe=1,no=0")
        elif isinstance(self.scores, Mapping | None):
            pairs = list((self.scores or {}).items())
        else:
            raise InputError("scores must be a dict of words and their numbers")
        scores = {_folded(word): _score(word, score) for word, score in pairs}
        if len(scores) < len(pairs) or "" in scores:
            raise InputError("--scores must name each word once, and none may be empty")
        return scores

    @cached_property
    def missing_words(self) -> list[str]:
        words = self.missing.split(",") if isinstance(self.missing, str) else self.missing
        return [] if words is None else list(map(_folded, words if isinstance(words, Iterable) else [words]))

    def for_tables(self, *besides: str) -> list[str]:
        """The options in use that only a table can follow."""
        names = (*FOR_ANY_TABLE, "sep", "header", "skip", "sheet")
        return [f"--{name}" for name in names if name not in besides and getattr(self, name) is not None]

    def refuse_for(self, what: str, *besides: str) -> None:
        for option in self.for_tables(*besides):
            raise InputError(f"{option} is for {'other ' * bool(besides)}tables, and this is {what}")


def _folded(word: Any) -> str:
    return str(word).strip().casefold()


def _score(word: Any, given: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if 0 <= float(given) <= LARGEST_NUMBER:
            return float(given)
    raise InputError(f"--scores gives {word!r} the score {given!r}, but it must be a number of 0 or more")
