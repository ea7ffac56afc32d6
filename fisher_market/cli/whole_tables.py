"""A result's whole units and its schedule, as tables on standard output."""

import heapq
from collections.abc import Iterator, Mapping
from itertools import groupby, islice

from rich.console import Console
from rich.text import Text

from coordinator.observer.digest import Digest, Purchase, leading
from coordinator.observer.wording import WHOLE_DIGITS, amount, label, plural
from fisher_market.cli.console import PURCHASES, Cell, listed, print_table, rows_for
from market_core.result import Result
from market_core.result_columns import Amounts

_SPELLS = 8  # shown for one buyer


def print_whole_units(console: Console, digest: Digest) -> None:
    result = digest.result
    buyers = [result.buyers[buyer] for buyer in leading(digest.spending, rows_for(len(result.buyers)))]
    if result.whole is not None:
        how = "the best allocation found" if result.lottery is None else f"drawn with the seed {result.lottery}"
        how = "with the remainders carried over" if result.carries_over else how
        console.print(f"\nIn whole units, {how}", style="bold")
        if unserved := sum(not bundle for bundle in result.whole.values()):
            console.print(
                f"{unserved:,} of {plural(len(result.buyers), 'buyer')} {'gets' if unserved == 1 else 'get'} nothing."
            )
        rows = [[label(buyer), *_lot(result.whole_tasks.get(buyer, {}), result.whole[buyer])] for buyer in buyers]
        print_table(console, ["Buyer", "Runs", "Gets"], rows)
        _print_rest(console, result, buyers)
    if result.schedule:
        console.print(f"\nSchedule for {plural(len(result.schedule), 'period')}", style="bold")
        print_table(
            console, ["Buyer", "Periods", "Runs", "Gets"], [row for name in buyers for row in _spells(result, name)]
        )
        _print_rest(console, result, buyers)


def _spells(result: Result, buyer: str) -> Iterator[list[Cell]]:
    """A row for each run of periods in which the buyer keeps the same."""
    no_tasks: tuple[Amounts, ...] = ({},) * len(result.schedule)
    periods = zip(result.schedule_tasks or no_tasks, result.schedule, strict=True)
    first = 1
    for lot, alike in islice(
        groupby((tasks.get(buyer, {}), goods.get(buyer, {})) for tasks, goods in periods), _SPELLS
    ):
        last = first + len(list(alike)) - 1
        yield [
            label(buyer) if first == 1 else "",
            f"{first:,}" if first == last else f"{first:,} to {last:,}",
            *_lot(*lot),
        ]
        first = last + 1
    if first <= len(result.schedule):
        yield ["", f"from {first:,}", "", Text("not shown", "dim")]


def _lot(tasks: Mapping[str, float], goods: Mapping[str, float]) -> tuple[Cell, Cell]:
    return _largest(tasks), _largest(goods) or Text("nothing", "dim")


def _largest(amounts: Mapping[str, float]) -> Text:
    shown = set(heapq.nlargest(PURCHASES, amounts, key=amounts.__getitem__))
    purchases = [Purchase(label(name), amount(units, WHOLE_DIGITS)) for name, units in amounts.items() if name in shown]
    return listed(purchases, len(amounts))


def _print_rest(console: Console, result: Result, shown: list[str]) -> None:
    if rest := len(result.buyers) - len(shown):
        console.print(f"... and {plural(rest, 'more buyer')}", style="dim")
