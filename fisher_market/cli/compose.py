"""`fisher-market compose`."""

from pathlib import Path
from typing import Any

import click

from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, market_input
from fisher_market.cli.options import FOLDER, method_option, processes_option
from fisher_market.cli.page import allow_host_option
from fisher_market.cli.publishing import Publishing, publishing_options
from fisher_market.cli.rounds import round_options
from market_wire.platforms import quoted

_REPLACES_A_LIVE_MARKET = """\
Warning: this folder held another live market. The next `up` starts a new one, without its results, and without the
terms that `set` and `remove` have changed. Its state stays in the volume.
  To keep that market, run `compose` again with the earlier file and --method, and make this change with `set`.
  To see its terms while it still runs: docker compose run --rm -T operator set"""


@click.command("compose", cls=SectionedCommand)
@click.option("--out", type=FOLDER, required=True, help="Write the deployment into this folder.")
@method_option
@processes_option
@click.option("--reference", is_flag=True, help="Give the observer every value, to record each round's true error.")
@click.option("--live", is_flag=True, help="Keep the market open as `serve` does, so that outside agents can join.")
@click.option(
    "--goods-port",
    type=click.IntRange(1, 65535),
    default=7410,
    show_default=True,
    metavar="PORT",
    help="With --live, publish the goods on the ports from this one on.",
)
@publishing_options
@allow_host_option
@round_options(live=False)
@market_input
def compose_command(
    source: MarketSource,
    out: Path,
    method: str,
    processes: Any,
    reference: bool,
    live: bool,
    goods_port: int,
    publishing: Publishing,
    allowed_hosts: tuple[str, ...],
    chosen: dict[str, Any],
) -> None:
    """Write a Docker Compose deployment of MARKET.

    Each container gets its own part of the market and its own key. Run it again to change the market.
    """
    from coordinator.observer.wording import printable
    from fisher_market.deploy.writing import Plan, write_deployment

    if live and reference:
        raise click.UsageError("--reference needs a market that cannot change, so it does not go with --live")
    if (for_serve := publishing.arguments()) and not live:
        raise click.UsageError(f"{for_serve[0].partition('=')[0]} is for a market that stays open, so it needs --live")
    context = click.get_current_context()
    given = [
        option.opts[0] if chosen[option.name] is True else f"{option.opts[0]}={chosen[option.name]}"
        for option in context.command.params
        if option.name in chosen and context.get_parameter_source(option.name) is not click.core.ParameterSource.DEFAULT
    ]
    plan = Plan(
        method, processes, reference, live, goods_port, given + for_serve, chosen.get("exact", False), allowed_hosts
    )
    written = write_deployment(source.load(allow_empty=live), plan, out)
    if written.replaces_a_live_market:
        click.echo(_REPLACES_A_LIVE_MARKET, err=True)
    click.echo(f"Wrote a deployment of {written.containers:,} containers. Start it with:")
    click.echo(printable(f"  cd {quoted(str(out.absolute()))} && docker compose up --build --remove-orphans"))
