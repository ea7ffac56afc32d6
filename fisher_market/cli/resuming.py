"""What `serve` advises when its market file and its stored state disagree."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from coordinator.membership.terms import Terms
from coordinator.observer.wording import printable

_MOST_CHANGES = 10  # spelled out for each command


def advice_on_other_terms(market_file: str, state: Path, stored: Terms, wanted: Terms) -> str:
    changes = {
        "set": [
            *_changed("--budget", stored.budgets, wanted.budgets),
            *_changed("--supply", stored.supplies, wanted.supplies),
            *_changed("--reserve", _reserves(stored, wanted.supplies), _reserves(wanted, wanted.supplies)),
        ],
        "remove": [
            *_gone("--buyer", stored.budgets, wanted.budgets),
            *_gone("--good", stored.supplies, wanted.supplies),
        ],
    }
    lines = [
        f"{market_file} is not the file that the live market in {state} was started from, and its terms differ.",
        "To resume that market with all its results, leave the file out and keep your other options:",
        f"  fisher-market serve --state {shlex.quote(str(state))}",
        "To give it the file's terms, including where `set` and `remove` have changed them, then run:",
        *(_command(name, options) for name, options in changes.items() if options),
        "To start a new market instead, choose another --state.",
    ]
    return "\n".join(map(printable, lines))


def _reserves(terms: Terms, goods: Iterable[str]) -> dict[str, float]:
    return {good: terms.reserves.get(good, 0.0) for good in goods}


def _changed(option: str, before: Mapping[str, float], after: Mapping[str, float]) -> Iterator[str]:
    for name, amount in after.items():
        if before.get(name) != amount:
            yield shlex.join([option, name, repr(amount).removesuffix(".0")])


def _gone(option: str, before: Mapping[str, float], after: Mapping[str, float]) -> Iterator[str]:
    return (shlex.join([option, name]) for name in before if name not in after)


def _command(name: str, options: list[str]) -> str:
    rest = f"  # and {len(options) - _MOST_CHANGES:,} more" if len(options) > _MOST_CHANGES else ""
    return f"  fisher-market {name} {' '.join(options[:_MOST_CHANGES])}{rest}"
