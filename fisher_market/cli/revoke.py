"""`fisher-market revoke`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fisher_market.cli.network import calling, coordinator_option
from market_core.errors import InputError, plural

if TYPE_CHECKING:
    from market_wire.transport import Transport

_FEWEST_DIGITS = 32  # ours have about 40, and a buyer called "dad" is no serial number


@click.command("revoke")
@click.argument("certificate")
@coordinator_option
@calling
def revoke_command(certificate: str, coordinator: str, transport: "Transport") -> None:
    """Cut one certificate off from a running market, for good.

    CERTIFICATE is an identity's folder, its cert.pem, or its serial number. Its name and budget stay, and
    `certs --reissue` makes another certificate for them.
    """
    from market_wire.client import CoordinatorClient

    serial_number, called = _identified(certificate)
    with CoordinatorClient(coordinator, transport) as client:
        answer = client.revoke(serial_number)
    click.echo(f"Revoked {called}, which had {plural(answer.calls_ended, 'open call')} to the coordinator.")
    if not answer.is_stored:
        click.echo(
            "Warning: the coordinator has no --state, so the certificate will work again if it restarts.", err=True
        )


def _identified(given: str) -> tuple[str, str]:
    """Its serial number, and what to call it."""
    from market_wire.certificates import serial_number_of
    from market_wire.identity import certificate_at

    if os.path.exists(given):  # noqa: PTH110 - Path raises for a name that is too long
        certificate = certificate_at(Path(given))
        return certificate.serial_number, f"the certificate {certificate.serial_number} of {certificate.label!r}"
    try:
        serial_number = serial_number_of(given)
    except InputError:
        serial_number = ""
    if len(serial_number) < _FEWEST_DIGITS:
        raise InputError(f"{given!r} is not an identity's folder, a certificate's file, or a whole serial number")
    return serial_number, f"the certificate {serial_number}"
