"""`fisher-market convert`: any input as a market file."""

import click

from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, market_input


@click.command("convert", cls=SectionedCommand)
@market_input
@click.argument("output", type=click.Path(dir_okay=False, allow_dash=True, readable=False), default="-")
@click.option("--to", type=click.Choice(["json", "yaml", "toml"]), help="The format, if not by OUTPUT's suffix.")
def convert_command(source: MarketSource, output: str, to: str | None) -> None:
    """Write a table or a market file as a market file.

    OUTPUT ends in .json, .yaml or .toml. Without it, JSON goes to standard output, which shows how MARKET is read.
    """
    from fisher_market.files import save_market

    market = source.load(allow_empty=True, say_doubts=False)
    save_market(market, output, format=to)
    for warning in market.warnings():
        click.echo(f"Warning: {warning}", err=True)
