"""Names that differ, but look the same to a reader."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from market_core.arrays import Indices

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def as_seen(name: str) -> str:
    """Programs differ in how they store é, or a space."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", name)).split())


def merged(names: list[str], positions: Indices) -> tuple[list[str], Indices]:
    """Names that nobody could tell apart become one, spelled plainly if one of them is. A position of -1 stays."""
    if not (first_of := dict(_repeats(names, as_seen))):
        return names, positions
    kept = np.array([index not in first_of for index in range(len(names))])
    renumbered = (np.cumsum(kept) - 1)[[first_of.get(index, index) for index in range(len(names))]]
    plain = {first: names[index] for index, first in first_of.items() if names[index] == as_seen(names[index])}
    distinct = [plain.get(index, name) for index, name in enumerate(names) if kept[index]]
    return distinct, np.append(renumbered, -1)[positions]


def lookalike_doubts(kind: str, names: Sequence[str]) -> Iterator[str]:
    pairs = [(names[first], names[index]) for index, first in _repeats(names, _as_typed)]
    for first, second in pairs[:1]:
        spell = ascii if as_seen(first) == as_seen(second) else repr
        more = f", as do {len(pairs) - 1:,} more" if len(pairs) > 1 else ""
        yield (
            f"Took {spell(first)} and {spell(second)} as two {kind}s, but they look alike{more}; "
            "spell them the same if they are one, or rename one if they are two."
        )


def _as_typed(name: str) -> str:
    """Without capitals, wide letters, or a full stop at the end of a word."""
    return as_seen(f"{unicodedata.normalize('NFKC', name).casefold()} ".replace(". ", " "))


def _repeats(names: Sequence[str], form: Callable[[str], str]) -> Iterator[tuple[int, int]]:
    """The index of each name that has the form of an earlier one, and the index of that one."""
    joined = " | ".join(names)
    if form(joined) == joined:  # which is quicker to see for all names at once
        return
    firsts: dict[str, int] = {}
    for index, name in enumerate(names):
        if (first := firsts.setdefault(form(name), index)) != index:
            yield index, first
