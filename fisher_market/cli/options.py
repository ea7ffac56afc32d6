"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class _Positive(click.ParamType):
    """Click's own range type lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = click.FLOAT.convert(value, param, ctx)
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
        "--tol", type=POSITIVE, default=default, show_default=True, help="Largest regret and misspend accepted."
    )


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, on standard output.")
out_option = click.option("--out", type=FOLDER, help="Write the result's files into this folder.")
method_option = click.option(
    "--method",
    type=click.Choice(["accelerated", "pr"]),
    default="accelerated",
    show_default=True,
    help="How buyers respond; pr is the paper's algorithm, step for step.",
)
