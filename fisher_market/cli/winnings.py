"""What `fisher-market buyer` prints of each result."""

import contextlib
from collections.abc import Sequence

import click
import numpy as np

from fisher_market.agents.fetching import fetch
from market_core.errors import plural
from market_core.result import Result
from market_wire.client import CoordinatorClient

_MOST_FETCHED = 1_000  # buyers in one process; to fetch more would hold up the coordinator for a few lines
_MOST_BUYERS, _MOST_GOODS = 20, 6
_DUST = 1e-3  # a purchase is left out if it is under this share of both the buyer's money and the good


async def fetch_and_print(client: CoordinatorClient, buyers: Sequence[str], number: int) -> bool:
    if len(buyers) <= _MOST_FETCHED:
        return await fetch(client, buyers, print_winnings, number)
    _say([f"Result {number:,} is published. `fisher-market result` shows what these {len(buyers):,} buyers get."])
    return True


def print_winnings(result: Result, to_standard_error: bool = False) -> None:
    """The result is restricted to the process's own buyers."""
    period = f", period {result.period.number:,}" if result.period else ""
    opening = f"Result {result.number:,} ({result.status}{period}):"
    lines = [f"{opening} {_winnings(result, buyer)}" for buyer in range(min(len(result.buyers), _MOST_BUYERS))]
    if rest := len(result.buyers) - len(lines):
        lines.append(f"... and {plural(rest, 'more buyer')}")
    _say(lines, to_standard_error)


def _winnings(result: Result, buyer: int) -> str:
    name, spent, own = result.buyers[buyer], result.spent[buyer], slice(*result.bounds[buyer : buyer + 2])
    goods, units = result.unit_goods[own], result.units[own]
    money = units * result.prices[goods]
    is_real = (money > _DUST * spent) | (units > _DUST * result.sold[goods])
    bundle = {result.goods[goods[at]]: f"{units[at]:.4g}" for at in np.argsort(-money, kind="stable") if is_real[at]}
    if result.whole is not None:
        bundle = {good: f"{count:,}" for good, count in result.whole[name].items()}
    parts = [f"{count} x {good!r}" for good, count in list(bundle.items())[:_MOST_GOODS]]
    rest = f" and {len(bundle) - len(parts):,} more" if len(bundle) > len(parts) else ""
    return f"{name!r} gets {', '.join(parts) or 'nothing'}{rest}, and spends {spent:.6g}"


def _say(lines: list[str], to_standard_error: bool = False) -> None:
    """A reader that has gone, or a name that the locale lacks, must not take the buyer out of the market."""
    with contextlib.suppress(OSError, UnicodeError):
        click.echo("\n".join(lines), err=to_standard_error)
