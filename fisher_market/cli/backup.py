"""`fisher-market backup`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fisher_market.cli.network import calling, coordinator_option

if TYPE_CHECKING:
    from collections.abc import Iterable

    from market_wire.transport import Transport


@click.command("backup")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, allow_dash=True, path_type=Path))
@coordinator_option
@calling
def backup_command(folder: Path, coordinator: str, transport: "Transport") -> None:
    """Copy a running market's stored state into the new folder DIR.

    The market goes on meanwhile. To restore it, start `serve` with DIR, or a copy of it, as --state.
    With - for DIR, the folder's one file, market.sqlite, goes to standard output.
    """
    import sys

    from coordinator.observer.wording import printable
    from market_core.errors import InputError
    from market_wire.client import CoordinatorClient

    to_output = str(folder) == "-"
    if to_output and sys.stdout.isatty():
        raise click.UsageError("a backup is not text; send it to a file, as in `backup - > market.sqlite`")
    if not to_output and folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{printable(str(folder))} is not empty, and a backup overwrites nothing; choose a new folder")
    with CoordinatorClient(coordinator, transport) as client:
        if to_output:
            sys.stdout.buffer.writelines(client.backup())
            sys.stdout.buffer.flush()
        else:
            size = _write_state(folder, client.backup())
            click.echo(printable(f"Copied {size:,} bytes of state into {folder}"))


def _write_state(folder: Path, parts: "Iterable[bytes]") -> int:
    """The file appears only when it is whole."""
    from coordinator.storage.database import FILE_NAME
    from fisher_market.files.atomic import unwritable
    from market_wire.platforms import replace_file, sync

    draft = folder / f"{FILE_NAME}.part"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = draft.open("xb")
        try:
            with file:
                draft.chmod(0o600)
                file.writelines(parts)
                sync(file)
            replace_file(draft, folder / FILE_NAME)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        return (folder / FILE_NAME).stat().st_size
    except OSError as error:
        raise unwritable(folder, error) from None
