"""The two ways a command fails without a bug of ours, and helpers for wording them."""

from collections.abc import Iterable, Sequence
from itertools import islice

# A peer can ask for a hint, so its cost is bounded.
_LONGEST_COMPARED, _MOST_COMPARED = 200, 20_000


class InputError(ValueError):
    """A market, file or option is wrong. The message names the place and the cause. It is a `ValueError`."""


class SystemFailure(RuntimeError):
    """The machine or another process failed: a full disk, a port in use, a process that keeps dying."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A hint such as " (did you mean 'v100'?)", or nothing when no known name is close."""
    from difflib import get_close_matches

    if len(name) > _LONGEST_COMPARED:
        return ""
    by_folded = {candidate[:_LONGEST_COMPARED].casefold(): candidate for candidate in islice(known, _MOST_COMPARED)}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f" (did you mean {by_folded[close[0]]!r}?)" if close else ""


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: Sequence[str], most: int = 5) -> str:
    """A few quoted names and a count of the rest. Quoting keeps control characters out of logs."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
