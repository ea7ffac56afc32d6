"""`fisher-market usage`: what each buyer of a live market held and spent, for charging back."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from typing import TYPE_CHECKING

import click

from fisher_market.cli.network import buyer_option, calling, coordinator_option
from fisher_market.cli.options import json_option
from fisher_market.cli.times import TIME

if TYPE_CHECKING:
    from market_core.usage import Usage
    from market_wire.transport import Transport

_USAGE_FORMAT = 1
_DUST = 1e-4  # the table leaves out a row that is under this share of both its good's hours and its buyer's money


@click.command("usage")
@click.option("--since", type=TIME, help="Such as 2027-03-01, in UTC unless it has a zone.  [default: the start]")
@click.option("--until", type=TIME, help="The end, which is itself left out.  [default: now]")
@buyer_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, with a row for each buyer and good.")
@json_option
@coordinator_option
@calling
def usage_command(
    since: datetime | None,
    until: datetime | None,
    buyers: tuple[str, ...],
    as_csv: bool,
    as_json: bool,
    coordinator: str,
    transport: "Transport",
) -> None:
    """Add up each buyer's unit-hours and spending in a live market.

    A result's money is paid once for each period or, in a market without periods, for each hour that it holds.
    """
    from fisher_market.cli.json_text import json_text
    from market_core.checks import check_names
    from market_core.errors import listing
    from market_wire.client import CoordinatorClient

    if as_csv and as_json:
        raise click.UsageError("give --csv or --json, not both")
    if since and until and since > until:
        raise click.UsageError("--since is later than --until")
    check_names("buyer", buyers)
    with CoordinatorClient(coordinator, transport) as client:
        usage = client.usage(since, until, buyers)
    if as_json:
        click.echo(json_text({"format": _USAGE_FORMAT, **vars(usage)}))
    elif as_csv:
        click.echo("".join(_csv_lines(usage)).encode(), nl=False)
    else:
        _print_table(usage)
    for warning in usage.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if idle := sorted(set(buyers).difference(row.buyer for row in usage.rows)):
        click.echo(f"Warning: buyer {listing(idle)} held nothing in this span.", err=True)


def _csv_lines(usage: "Usage") -> Iterator[str]:
    from fisher_market.files.result_tables import csv_cell

    yield "buyer,good,unit_hours,whole_unit_hours,spent\n"
    for row in usage.rows:
        whole = "" if row.whole_unit_hours is None else repr(row.whole_unit_hours)
        yield f"{csv_cell(row.buyer)},{csv_cell(row.good)},{row.unit_hours!r},{whole},{row.spent!r}\n"


def _print_table(usage: "Usage") -> None:
    from coordinator.observer.wording import amount, label, moment
    from fisher_market.cli.console import open_console, print_table

    console, hours_of, lines = open_console(), defaultdict[str, float](float), []
    console.print(f"Usage from {moment(usage.since)} to {moment(usage.until)}", style="bold")
    for row in usage.rows:
        hours_of[row.good] += row.unit_hours
    for buyer, group in groupby(usage.rows, lambda row: row.buyer):
        own = list(group)
        spent = sum(row.spent for row in own)
        heading = [label(buyer), amount(spent)]
        for row in own:
            if row.whole_unit_hours or row.unit_hours > _DUST * hours_of[row.good] or row.spent >= _DUST * spent:
                whole = "" if row.whole_unit_hours is None else amount(row.whole_unit_hours)
                lines.append([*heading, label(row.good), amount(row.unit_hours), whole, amount(row.spent)])
                heading = ["", ""]
    headings = ["Buyer", "Spent in all", "Good", "Unit-hours", "In whole units", "Spent"]
    print_table(console, headings, lines, numeric={1, 3, 4, 5})
    footer = "\nRounded to 6 digits. --csv and --json give everything in full."
    console.print(footer if lines else "Nobody held anything.", style="dim")
