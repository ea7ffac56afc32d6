"""The budgets, supplies and reserves that `set` takes from files."""

import math

import click

from coordinator.membership.terms import Terms
from fisher_market.cli.market_input import MarketSource
from fisher_market.files.content import errors_in, label_of
from fisher_market.files.side_amounts import OWNER, TERMS, respelled
from fisher_market.files.tables.amounts import read_amounts
from market_core.checks import check_names
from market_core.errors import InputError

Amounts = dict[str, dict[str, float]]  # under "budgets", "supplies" and "reserves", the amount for each name


def amounts_in(source: MarketSource, present: Terms) -> Amounts:
    """A key is left out if the files say nothing of that kind."""
    if source.path:
        return _of_market(source, present)
    if list(source.terms.values()).count("-") > 1:
        raise InputError("only one file can come from standard input")
    amounts: Amounts = {}
    for key, given in source.terms.items():
        known = list(present.budgets if key == "budgets" else {**present.supplies, **amounts.get("supplies", {})})
        amounts[key] = (
            _of_table(given, TERMS[key], known, source) if isinstance(given, str) else dict.fromkeys(known, given)
        )
    return amounts


def _of_market(source: MarketSource, present: Terms) -> Amounts:
    """A file that gives no budgets, or no supplies, leaves those of the names that the market has already."""
    parsed = source.parse(allow_empty=True)
    terms = Terms.of(parsed.market)
    amounts = {"budgets": dict(terms.budgets), "supplies": dict(terms.supplies)}
    for key, is_given in (("budgets", parsed.has_budgets), ("supplies", parsed.has_supplies)):
        if not (is_given or key in source.terms):
            amounts[key] = {name: getattr(present, key).get(name, default) for name, default in amounts[key].items()}
    if parsed.has_reserves or terms.reserves or "reserves" in source.terms:
        amounts["reserves"] = {good: terms.reserves.get(good, 0.0) for good in terms.supplies}
    return amounts


def _of_table(path: str, what: str, known: list[str], source: MarketSource) -> dict[str, float]:
    with errors_in(path):
        read, how = read_amounts(path, what, OWNER[what], known, source.options)
        amounts = respelled({name: amount for name, amount in read.items() if not math.isnan(amount)}, known)
        check_names(OWNER[what], list(amounts))
    if how:
        click.echo(f"Took each {what} from {label_of(path)} ({how}).", err=True)
    return amounts
