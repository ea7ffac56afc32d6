"""`fisher-market example`."""

from pathlib import Path

import click

from fisher_market.cli.options import FOLDER
from market_core.errors import InputError

_NAMES = ("gpu-cluster", "course-seats", "bidding-agent", "paper")  # the folders in fisher_market/examples


@click.command("example")
@click.argument("name", metavar="[NAME]", type=click.Choice(_NAMES), required=False)
@click.option("--out", type=FOLDER, help="The folder for the tutorial's files. By default it is called NAME.")
def example_command(name: str | None, out: Path | None) -> None:
    """Print a small market file, or write the files of a tutorial.

    Without NAME, it prints a market in which four teams share three kinds of GPU. NAME is one of gpu-cluster,
    course-seats, bidding-agent and paper. A file that you have changed is never replaced.
    """
    from importlib.resources import files

    if name is not None:
        _write(name, out or Path(name))
    elif out is not None:
        raise click.UsageError("--out needs the NAME of a tutorial")
    else:
        click.echo(files("fisher_market").joinpath("example.json").read_text("utf-8"), nl=False)


def _write(name: str, folder: Path) -> None:
    from importlib.resources import files

    from fisher_market.files.atomic import unwritable, write_files
    from fisher_market.files.content import label_of

    shipped = sorted(files("fisher_market").joinpath("examples", name).iterdir(), key=lambda file: file.name)
    texts = {folder / file.name: file.read_text("utf-8") for file in shipped if file.is_file()}
    try:
        for path in (path for path in texts if path.exists() and path.read_bytes() != texts[path].encode()):
            raise InputError(f"{label_of(path)} is there already, and differs; move it, or choose another --out")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    write_files({path: [text] for path, text in texts.items()})
    click.echo(f"Wrote {', '.join(path.name for path in texts)} in {label_of(folder)}", err=True)
