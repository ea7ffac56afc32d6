"""A result, or a coordinator's state, as tables on standard output."""

from rich.console import Console
from rich.text import Text

from coordinator.observer import wording
from coordinator.observer.digest import Digest
from coordinator.observer.fairness_in_words import fairness_verdict
from coordinator.observer.wording import amount, measure, plural, printable
from fisher_market.cli.console import (
    LEADING_ROWS,
    PURCHASES,
    WHOLE_TABLE,
    Cell,
    listed,
    open_console,
    print_table,
    rows_for,
)
from fisher_market.cli.whole_tables import print_whole_units
from market_core.market import Market
from market_core.measures.trace import Overview
from market_core.result import Result, Status

_STATUS_STYLES = {Status.CONVERGED: "bold green", Status.PARTIAL: "bold yellow", Status.STOPPED: "bold yellow"}
_HEALTH_STYLES = {"missing": "red", "frozen": "red", "late": "yellow", "unjoined": "yellow", "up": "green"}


def print_result(
    result: Result, all_buyers: bool = True, market: Market | None = None, is_the_papers: bool = True
) -> None:
    """With the market, it also shows reserves and what is unsold."""
    console, digest = open_console(), Digest(result, market, is_the_papers)
    console.print(wording.headline(result), style=_STATUS_STYLES[result.status])
    console.print(wording.verdict(result, digest.is_the_papers))
    if rule := wording.rule_in_words(result):
        console.print(rule)
    if fairness := fairness_verdict(result):
        console.print(fairness)
    figures = _measures(result.regret, result.misspend, result.gap, result.tolerance, result.method)
    console.print(figures, style="dim")
    if result.number > 1 or result.period:
        console.print(wording.publication(result), style="dim")
    if result.missing_goods:
        missing = wording.some_of(result.missing_goods[:LEADING_ROWS], len(result.missing_goods))
        console.print(f"Missing goods: {missing}", style="red")
    _print_unsettled(console, digest)
    _print_goods(console, digest, all_buyers)
    _print_buyers(console, digest)
    print_whole_units(console, digest)
    console.print(f"\nRounded to {digest.digits} digits. --json and --out give everything in full.", style="dim")


def print_overview(overview: Overview) -> None:
    console, figures = open_console(), overview.figures
    console.print(wording.situation(overview), style="bold")
    if figures is not None:
        console.print(_measures(figures.regret, figures.misspend, figures.gap, overview.tolerance, overview.method))
    if overview.waiting_for:
        console.print(wording.waiting(overview), style="yellow")
    if periods := wording.periods_in_words(overview):
        console.print(periods)
    for warning in overview.warnings:
        console.print(f"Warning: {printable(warning)}", style="yellow")
    for role in wording.ROLES:
        console.print(wording.health_of(wording.all_nodes(overview), role))

    nodes = wording.worst_first(wording.all_nodes(overview))
    rows: list[list[Cell]] = [
        [Text(health, _HEALTH_STYLES.get(health, "")), *cells]
        for health, *cells in map(wording.node_cells, nodes[:WHOLE_TABLE])
    ]
    print_table(console, ["Health", "Role", "Names", "Address", "Detail"], rows)
    if len(nodes) > len(rows):
        console.print(f"... and {len(nodes) - len(rows):,} more", style="dim")


def _measures(regret: float, misspend: float, gap: float, tolerance: float, method: str) -> str:
    figures = f"regret {measure(regret)}, misspend {measure(misspend)}, gap {measure(gap)}"
    return f"{figures}; tolerance {tolerance:g}" + (f" ({printable(method)})" if method else "")


def _print_unsettled(console: Console, digest: Digest) -> None:
    unsettled, rows = digest.result.unsettled, digest.unsettled(LEADING_ROWS)
    print_table(console, ["Unsettled buyer", "Why"], rows)
    if len(unsettled) > len(rows):
        console.print(f"... and {len(unsettled) - len(rows):,} more", style="dim")


def _print_goods(console: Console, digest: Digest, all_buyers: bool) -> None:
    prices = digest.prices
    goods = digest.goods(rows_for(len(prices)))
    rows = [[good.name, good.price, good.reserve, good.sold, good.unsold, good.buyers] for good in goods]
    headings = ["Good", "Price", "Reserve", "Sold", "Unsold", *(["Buyers"] if all_buyers else [])]
    print_table(console, headings, rows, numeric=range(1, 6))
    if len(prices) > len(rows):
        rest = sorted(prices.tolist())[: -len(rows)]
        least, middle, most = (amount(rest[place], digest.digits) for place in (0, len(rest) // 2, -1))
        console.print(f"... and {len(rest):,} more, priced from {least} to {most} (median {middle})", style="dim")
        if unsold := int((digest.unsold > 0).sum()):
            console.print(f"Not sold out: {plural(unsold, 'good')} of {len(prices):,}", style="dim")


def _print_buyers(console: Console, digest: Digest) -> None:
    count = len(digest.result.buyers)
    buyers = digest.buyers(rows_for(count), PURCHASES)
    rows: list[list[Cell]] = [
        [
            *(buyer.name, buyer.spent, buyer.kept, buyer.utility),
            listed(buyer.tasks, buyer.task_count),
            listed(buyer.purchases, buyer.purchase_count) or Text("nothing", "dim"),
        ]
        for buyer in buyers
    ]
    print_table(console, ["Buyer", "Spent", "Kept", "Utility", "Runs", "Gets"], rows, numeric={1, 2, 3})
    if count > len(buyers):
        console.print(f"... and {plural(count - len(buyers), 'more buyer')}, none spending more", style="dim")
