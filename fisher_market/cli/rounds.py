"""Options that say how the rounds run, for `run`, `coordinator` and `serve`."""

import functools
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.options import FOLDER, POSITIVE, Command, Decorator, together, tolerance_option

if TYPE_CHECKING:
    from coordinator.settings import Settings

state_option = click.option(
    "--state", type=FOLDER, help="Keep checkpoints and results in this folder, and resume from it."
)


def _check_rule(context: click.Context, option: click.Parameter, rule: str) -> None:
    if rule != "nash":  # the usual case imports nothing
        from coordinator.settings import check_rule

        check_rule(rule)


_rule_option = click.option(
    "--rule",
    type=click.Choice(["nash", "equilibrium"]),
    default="nash",
    show_default=True,
    callback=_check_rule,
    expose_value=False,
    help="What to aim for where a buyer reaches a limit. Only `solve` offers equilibrium.",
)


def round_options(*, live: bool) -> Decorator:
    """The command gets `chosen`: the Settings fields that the user set, for `settings_of`."""

    def seconds(flag: str, field: str, text: str) -> Decorator:
        return click.option(flag, field, type=POSITIVE, metavar="SECONDS", help=text)

    options = {
        "tol": tolerance_option(1e-6),
        "exact": click.option(
            "--exact",
            is_flag=True,
            default=None,
            help="Reach the exact answer in a few rounds. Buyers that agree tell the coordinator some value ratios.",
        ),
        "max_rounds": click.option(
            "--max-rounds", type=click.IntRange(min=0), metavar="N", help="Stop after this round."
        ),
        "time_limit_seconds": seconds(
            "--time-limit",
            "time_limit_seconds",
            "Stop a clearing after this long.  [default: 300, or half of --every]" if live else "Stop after this long.",
        ),
        "deadline_seconds": seconds(
            "--deadline",
            "deadline_seconds",
            f"How long a round waits for a buyer.  [default: {1 if live else '10 or more'}]",
        ),
        "patience_seconds": seconds(
            "--patience",
            "patience_seconds",
            f"How long to wait for a silent buyer before going on with its last bids.  [default: {3 if live else 60}]",
        ),
        "wait_seconds": seconds(
            "--wait",
            "wait_seconds",
            "How long to wait for a missing good, or for everyone at the start.  [default: 600]",
        ),
        "schedule": click.option(
            "--schedule",
            type=click.Choice(["synchronous", "round-robin", "poisson"]),
            default="synchronous",
            show_default=True,
            help="Who may change their bids in a round: everyone, one buyer in turn, or buyers at random.",
        ),
        "seed": click.option(
            "--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The random seed for --schedule poisson."
        ),
    }
    if live:
        options["pace_seconds"] = seconds(
            "--pace", "pace_seconds", "How much slower than the others an agent may be in each round.  [default: 0.1]"
        )
        options["patience_rounds"] = click.option(
            "--patience-rounds",
            type=click.IntRange(min=60),
            metavar="N",
            help="Rounds without progress before agents that never settle keep their last bids.  [default: 300]",
        )
        options["lapse_seconds"] = seconds(
            "--lapse", "lapse_seconds", "How long an absent buyer's last bids stay in the market.  [default: 300]"
        )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_chosen(**keywords: Any) -> Any:
            given = {name: keywords.pop(name) for name in options}
            return command(chosen={name: value for name, value in given.items() if value is not None}, **keywords)

        return together(_rule_option, *options.values())(with_chosen)

    return decorate


def settings_of(chosen: dict[str, Any], defaults: "Settings") -> "Settings":
    from dataclasses import replace

    from market_core.dynamics.schedule import Schedule, Turns

    fields = dict(chosen)
    fields["tolerance"] = fields.pop("tol")
    fields["schedule"] = Schedule(Turns(fields["schedule"]), fields.pop("seed"))
    return replace(defaults, **fields)
