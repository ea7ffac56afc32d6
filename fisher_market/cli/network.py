"""Options for commands that listen or call: where, and as whom."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.options import Command, Decorator, together

if TYPE_CHECKING:
    from market_wire.transport import Transport

DEFAULT_COORDINATOR = "127.0.0.1:7400"

coordinator_option = click.option(
    "--coordinator",
    default=DEFAULT_COORDINATOR,
    show_default=True,
    envvar="FISHER_MARKET_COORDINATOR",
    metavar="HOST:PORT",
    help="Where the coordinator listens.",
)
advertise_option = click.option(
    "--advertise",
    metavar="HOST:PORT",
    help="The address that others should call, if not that of --listen. Port 0 means the same port.",
)
buyer_option = click.option(
    "--buyer",
    "buyers",
    multiple=True,
    metavar="NAME",
    help="Only this buyer and its goods. A buyer's identity needs it.",
)
_identity_option = click.option(
    "--identity",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="FISHER_MARKET_IDENTITY",
    help="The folder with this process's key and certificate, from `certs`.",
)
_insecure_option = click.option(
    "--insecure", is_flag=True, help="Let other machines connect without encryption or certificates."
)
_message_option = click.option(
    "--message-limit",
    type=click.IntRange(1, 2047),
    default=64,
    show_default=True,
    metavar="MIB",
    help="Largest message accepted.",
)


def listen_option(default: str, what: str = "Where to listen") -> Decorator:
    return click.option(
        "--listen", default=default, show_default=True, metavar="HOST:PORT", help=f"{what}. Port 0 picks a free one."
    )


def calling(command: Command) -> Command:
    """Add --identity. The command gets `transport`."""
    return _identity_option(_with_transport(command))


def serving(command: Command) -> Command:
    """Add --identity, --insecure and --message-limit. The command gets `transport`."""
    return together(_identity_option, _insecure_option, _message_option)(_with_transport(command))


def _with_transport(command: Command) -> Command:
    @functools.wraps(command)
    def with_transport(identity: Path | None, insecure: bool = False, message_limit: int = 2047, **others: Any) -> Any:
        return command(transport=_transport(identity, insecure, message_limit), **others)

    return with_transport


def _transport(identity: Path | None, insecure: bool, message_mib: int) -> "Transport":
    from market_wire.identity import Identity
    from market_wire.transport import Transport

    return Transport(
        Identity.load(identity) if identity else None, insecure=insecure, message_bytes=message_mib * 2**20
    )
