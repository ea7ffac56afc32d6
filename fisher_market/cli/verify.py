"""`fisher-market verify`: is this result an equilibrium of this market?"""

import math
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.exits import CONVERGED, STOPPED_SHORT
from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, market_input
from fisher_market.cli.options import POSITIVE, json_option

if TYPE_CHECKING:
    from fisher_market.api.reviewing import Review
    from market_core.measures.verification import Failure

_VERDICT_FORMAT = 1
_MOST_SHOWN = 5  # for each condition


@click.command("verify", cls=SectionedCommand)
@market_input
@click.argument("result", type=click.Path(allow_dash=True, readable=False))
@click.option("--tol", type=POSITIVE, default=1e-6, show_default=True, help="Largest relative error accepted.")
@json_option
def verify_command(source: MarketSource, result: str, tol: float, as_json: bool) -> None:
    """Check a result, ours or anyone's, against a market.

    Only RESULT's prices, allocations, whole units and rule are read; it may be - for standard input.
    Exit status: 0 it is an equilibrium and its whole units keep their promises, 1 not so, 2 bad input.
    """
    import json

    from fisher_market.api.reviewing import review_of
    from fisher_market.files.result_reader import load_claims

    if source.path == result == "-":
        raise click.UsageError("MARKET and RESULT cannot both be standard input")
    market = source.load()
    review = review_of(market, *load_claims(result, market), tol)
    click.echo(json.dumps(_document(review, tol)) if as_json else "\n".join(_lines(review, tol)))
    sys.exit(STOPPED_SHORT if review.verdict.failures or review.broken_promises else CONVERGED)


def _document(review: "Review", tolerance: float) -> dict[str, Any]:
    verdict, broken = review.verdict, review.broken_promises

    def finite(error: float) -> float | None:
        return error if error < math.inf else None

    def entry(failure: "Failure") -> dict[str, Any]:
        fields = {**failure._asdict(), "error": finite(failure.error)}
        is_shown = {"task": verdict.rule, "part": failure.part}
        return {key: value for key, value in fields.items() if is_shown.get(key, True)}

    return {
        "format": _VERDICT_FORMAT,
        "equilibrium": not verdict.failures,
        **({} if broken is None else {"whole_units_hold": not broken}),
        **({"rule": verdict.rule} if verdict.rule else {}),
        "tolerance": tolerance,
        "worst_error": finite(verdict.worst_error),
        "failures": list(map(entry, (*verdict.failures, *(broken or ())))),
    }


def _lines(review: "Review", tolerance: float) -> Iterator[str]:
    from coordinator.observer.fairness_in_words import fairness_verdict

    verdict, broken = review.verdict, review.broken_promises
    opening = "Not an equilibrium" if verdict.failures else "An equilibrium"
    if verdict.rule:
        opening += f" under the rule {verdict.rule}"
    yield f"{opening}: the worst error is {verdict.worst_error:.1e}, and the tolerance {tolerance:g}."
    yield from _failure_lines(verdict.failures)
    if broken is not None:
        yield "Its whole units break their promises." if broken else "Its whole units keep their promises."
        yield from _failure_lines(broken)
    if review.audited and (fairness := fairness_verdict(review.audited)):
        yield fairness


def _failure_lines(failures: Iterable["Failure"]) -> Iterator[str]:
    by_condition: dict[str, list[Failure]] = {}
    for failure in failures:
        by_condition.setdefault(failure.condition, []).append(failure)
    for condition, alike in by_condition.items():
        for failure in alike[:_MOST_SHOWN]:
            names = (("buyer", failure.buyer), ("good", failure.good), ("task", failure.task))
            who = [f"{kind} {name!r}" for kind, name in names if name is not None]
            yield f"  {condition:<9} {', '.join([f'in {failure.part}', *who] if failure.part else who)}: {failure.text}"
        if len(alike) > _MOST_SHOWN:
            yield f"  {condition:<9} and {len(alike) - _MOST_SHOWN:,} more, which --json lists"
