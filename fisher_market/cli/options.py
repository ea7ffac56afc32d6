"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from market_core.whole import MOST_PERIODS

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class _Positive(click.types.FloatParamType):
    """Click's own range type lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not (math.isfinite(number) and number > 0):
            self.fail(f"{value} is not a positive number", param, ctx)
        return number


POSITIVE = _Positive()
FOLDER = click.Path(file_okay=False, path_type=Path)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def tolerance_option(default: float) -> Decorator:
    return click.option(
        "--tol",
        type=POSITIVE,
        default=default,
        show_default=True,
        help="How far from its best choice a buyer may end, as a fraction.",
    )


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, on standard output.")
out_option = click.option("--out", type=FOLDER, help="Write the result's files into this folder.")
method_option = click.option(
    "--method",
    type=click.Choice(["accelerated", "pr"]),
    default="accelerated",
    show_default=True,
    help="How buyers update their bids. pr is plain proportional response, which is slower.",
)

whole_unit_options = together(
    click.option("--whole", is_flag=True, help="Also give one allocation in whole units, the best that is found."),
    click.option(
        "--lottery",
        metavar="SEED",
        type=click.IntRange(0, 2**53),
        help="Also give whole units drawn at random, so that each buyer gets its share on average.",
    ),
    click.option(
        "--periods",
        metavar="N",
        type=click.IntRange(1, MOST_PERIODS),
        help="Also give whole units for each of N periods, so that each buyer gets its share over time.",
    ),
)


def _processes(ctx: click.Context, param: click.Parameter, text: str | None) -> int | str | None:
    if text is None or text == "each":
        return text
    if not (text.isascii() and text.isdigit() and 0 < len(text.lstrip("0")) < 10):
        raise click.BadParameter(f"{text!r} is neither a positive whole number nor 'each'")
    return int(text)


processes_option = click.option(
    "--processes",
    metavar="N|each",
    callback=_processes,
    help="How many processes hold the buyers and goods. By default, each has its own in a small market.",
)
