"""What `serve` advises when its market file and its stored state disagree."""

from pathlib import Path

from coordinator.membership.terms import Terms
from coordinator.membership.terms_changes import changes_between
from coordinator.observer.wording import printable
from market_wire.platforms import quoted

_MOST_CHANGES = 10  # spelled out for each command


def advice_on_other_terms(market_file: str, state: Path, stored: Terms, wanted: Terms) -> str:
    changes: dict[str, list[str]] = {"set": [], "remove": []}
    for change in changes_between(stored, wanted):
        if change.after is None:
            changes["remove"].append(f"--{change.owner} {quoted(change.name)}")
        else:
            changes["set"].append(f"--{change.what} {quoted(change.name)} {repr(change.after).removesuffix('.0')}")
    lines = [
        f"{market_file} is not the file that the live market in {state} was started from, and its terms differ.",
        "To resume that market with all its results, leave the file out and keep your other options:",
        f"  fisher-market serve --state {quoted(str(state))}",
        "To give it the file's terms, including where `set` and `remove` have changed them, then run:",
        *(_command(name, options) for name, options in changes.items() if options),
        "To start a new market instead, choose another --state.",
    ]
    return "\n".join(map(printable, lines))


def _command(name: str, options: list[str]) -> str:
    rest = f"  # and {len(options) - _MOST_CHANGES:,} more" if len(options) > _MOST_CHANGES else ""
    return f"  fisher-market {name} {' '.join(options[:_MOST_CHANGES])}{rest}"
