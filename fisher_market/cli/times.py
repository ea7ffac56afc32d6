"""Durations and times as people type them."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import click

_UNIT_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PART = rf"([0-9]+\.?[0-9]*|\.[0-9]+) *({'|'.join(_UNIT_SECONDS)}) *"
_SHORTEST_SECONDS, _LONGEST_DAYS = 0.01, 3650


class _Duration(click.ParamType[Any]):
    name = "duration"
    expected = "a duration with its unit, such as 30s, 15m, 1h30m, 7d or 2w"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not re.fullmatch(f"(?:{_PART})+", value):
            self.fail(f"{value!r} is not {self.expected}", param, ctx)
        seconds = sum(float(count) * _UNIT_SECONDS[unit] for count, unit in re.findall(_PART, value))
        if not _SHORTEST_SECONDS <= seconds <= _LONGEST_DAYS * _UNIT_SECONDS["d"]:
            self.fail(f"{value!r} is not between 10ms and {_LONGEST_DAYS}d", param, ctx)
        return timedelta(seconds=seconds)


class _CountOrDuration(_Duration):
    name = "n|duration"
    expected = f"a number of results from 1, or {_Duration.expected}"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return int(value) if re.fullmatch("[1-9][0-9]{0,17}", value) else super().convert(value, param, ctx)


class _Time(click.ParamType[Any]):
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        try:
            return in_utc(datetime.fromisoformat(f"{value}-01" if re.fullmatch(r"\d{4}-\d\d", value) else value))
        except (ValueError, OverflowError):
            self.fail(f"{value!r} is not a time such as 2027-03, 2027-03-01 or 2027-03-01T09:00+01:00", param, ctx)


DURATION, COUNT_OR_DURATION, TIME = _Duration(), _CountOrDuration(), _Time()


def in_utc(time: datetime) -> datetime:
    """A time without a zone is taken to be in UTC, as periods are."""
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def duration_text(duration: timedelta) -> str:
    """As DURATION reads it."""
    seconds = duration.total_seconds()
    unit = next((unit for unit in "dhm" if seconds % _UNIT_SECONDS[unit] == 0), "s")
    return f"{seconds / _UNIT_SECONDS[unit]:.15g}{unit}"
