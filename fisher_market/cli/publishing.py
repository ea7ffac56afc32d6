"""Options that say when a live market publishes, what, and for how long it keeps it: for `serve` and `compose`."""

import functools
from datetime import timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from fisher_market.cli.options import Command, together
from fisher_market.cli.times import COUNT_OR_DURATION, DURATION, duration_text

if TYPE_CHECKING:
    from coordinator.settings import Settings

_LONGEST_QUIET_SECONDS = 3600


class Publishing(NamedTuple):
    """None is an option that was not given."""

    every: timedelta | None
    quiet_time: float | None
    whole: bool | None
    keep: int | timedelta | None

    def settings(self) -> "Settings":
        """A clearing gets half a period by default, so that no agent can make the market miss one."""
        from dataclasses import replace

        from coordinator.settings import LIVE

        limit = min(LIVE.time_limit_seconds, self.every.total_seconds() / 2) if self.every else LIVE.time_limit_seconds
        quiet = LIVE.quiet_seconds if self.quiet_time is None else self.quiet_time
        return replace(LIVE, every=self.every, whole=bool(self.whole), quiet_seconds=quiet, time_limit_seconds=limit)

    def arguments(self) -> list[str]:
        """For another command line."""
        given = {f"--{name.replace('_', '-')}": value for name, value in self._asdict().items() if value is not None}
        texts = {flag: duration_text(value) if isinstance(value, timedelta) else value for flag, value in given.items()}
        return [flag if text is True else f"{flag}={text}" for flag, text in texts.items()]


def _quiet_time(context: click.Context, option: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and not 0 <= seconds <= _LONGEST_QUIET_SECONDS:
        raise click.BadParameter(f"{seconds} is not between 0 and {_LONGEST_QUIET_SECONDS}")
    return seconds


def publishing_options(command: Command) -> Command:
    """The command gets `publishing`."""

    @functools.wraps(command)
    def with_publishing(**keywords: Any) -> Any:
        publishing = Publishing(*(keywords.pop(name) for name in Publishing._fields))
        return command(publishing=publishing, **keywords)

    return together(
        click.option("--every", type=DURATION, help="Publish one result for each period of this length, such as 1h."),
        click.option(
            "--quiet-time",
            type=float,
            callback=_quiet_time,
            metavar="SECONDS",
            help="How long to wait, after a new buyer joins, for others to clear with it.  [default: 1]",
        ),
        click.option(
            "--whole",
            is_flag=True,
            default=None,
            help="Round each result to whole units. What a buyer loses by rounding, it gets back later.",
        ),
        click.option(
            "--keep",
            type=COUNT_OR_DURATION,
            help="Keep only the last N results, or those of a recent span such as 30d.  [default: keep all]",
        ),
    )(with_publishing)
