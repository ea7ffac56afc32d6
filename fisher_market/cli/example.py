"""`fisher-market example`."""

import click


@click.command("example")
def example_command() -> None:
    """Print a small market file: four teams share three kinds of GPU."""
    from importlib.resources import files

    click.echo(files("fisher_market").joinpath("example.json").read_text("utf-8"), nl=False)
