"""How one set of terms differs from another."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from coordinator.membership.terms import Terms

_MOST_SPELLED_OUT = 3


class Change(NamedTuple):
    what: str  # "budget", "supply" or "reserve"
    name: str
    before: float | None  # None if the name is new
    after: float | None  # None if it is removed

    @property
    def owner(self) -> str:
        return "buyer" if self.what == "budget" else "good"

    def __str__(self) -> str:
        if self.after is None:
            return f"{self.owner} {self.name!r} is removed"
        if self.before is None:
            return f"{self.owner} {self.name!r} is added, with a {self.what} of {self.after:.15g}"
        return f"the {self.what} of {self.name!r} goes from {self.before:.15g} to {self.after:.15g}"


def changes_between(before: Terms, after: Terms) -> list[Change]:
    reserves = ({good: terms.reserves.get(good, 0.0) for good in after.supplies} for terms in (before, after))
    return [
        *_differences("budget", before.budgets, after.budgets),
        *_differences("supply", before.supplies, after.supplies),
        *_differences("reserve", *reserves),
    ]


def change_in_words(before: Terms, after: Terms) -> str:
    changes = changes_between(before, after)
    rest = [f"and {len(changes) - _MOST_SPELLED_OUT:,} more"] * (len(changes) > _MOST_SPELLED_OUT)
    return "; ".join([*map(str, changes[:_MOST_SPELLED_OUT]), *rest]) or "nothing differs"


def _differences(what: str, before: Mapping[str, float], after: Mapping[str, float]) -> Iterator[Change]:
    for name in {**after, **before}:
        if before.get(name) != after.get(name):
            yield Change(what, name, before.get(name), after.get(name))
