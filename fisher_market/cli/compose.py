"""`fisher-market compose`."""

from pathlib import Path

import click

from fisher_market.cli.options import FOLDER


@click.command("compose")
@click.option("--out", type=FOLDER, required=True, help="Write the deployment into this folder.")
def compose_command(out: Path) -> None:
    """Write a Docker Compose deployment of MARKET."""
    raise click.UsageError(f"nothing can be written to {out} yet")
