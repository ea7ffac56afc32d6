"""Checks of the names and numbers that users give, wherever they come from."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from market_core.arrays import Floats
from market_core.errors import InputError

# Products and ratios of numbers in this range cannot overflow a double.
SMALLEST_NUMBER = 1e-60
LARGEST_NUMBER = 1e60


def check_names(kind: str, names: Sequence[str]) -> None:
    """Names are distinct, non-empty text that can be sent as UTF-8."""
    with suppress(TypeError, UnicodeError):  # all at once is quicker, but cannot say which name is at fault
        "".join(names).encode()
        if all(names) and len(set(names)) == len(names):
            return
    seen: set[str] = set()
    for position, name in enumerate(names, start=1):
        if not isinstance(name, str) or not name:
            raise InputError(f"{kind} number {position} needs a name, but has {name!r}")
        if name in seen:
            raise InputError(f"{kind} {name!r} appears twice")
        if not name.isascii() and name.encode(errors="replace").decode() != name:
            raise InputError(f"{kind} {name!r}: the name is not valid Unicode")
        seen.add(name)


def check_amounts(numbers: Floats, what: str, place: Callable[[int], str], may_be_infinite: bool = False) -> None:
    """Each number is 0, or positive and of a size that can be computed with."""
    fine = (numbers == 0) | ((numbers >= SMALLEST_NUMBER) & (numbers <= LARGEST_NUMBER))
    if may_be_infinite:
        fine |= numbers == np.inf
    if fine.all():
        return
    index = int(np.argmin(fine))
    number = numbers[index]
    if np.isnan(number):
        cause = "must be a number"
    elif number < 0:
        cause = "cannot be negative"
    elif np.isinf(number):
        cause = "must be finite"
    else:
        cause = f"must be 0 or between {SMALLEST_NUMBER:g} and {LARGEST_NUMBER:g}"
    raise InputError(f"{place(index)}: the {what} is {number:g}, but {cause}")
