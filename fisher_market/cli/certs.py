"""`fisher-market certs`: the authority of a market, and an identity for each party."""

import re
from collections.abc import Sequence
from pathlib import Path

import click

from fisher_market.cli.market_input import MarketSource
from fisher_market.cli.options import FOLDER

_AUTHORITY_FOLDER = "authority"
_LONGEST_NAME = 40


@click.command("certs")
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--buyer", "buyers", multiple=True, metavar="NAME", help="Issue this buyer's identity. Repeatable.")
@click.option("--good", "goods", multiple=True, metavar="NAME", help="Issue this good's identity. Repeatable.")
@click.option("--market", metavar="FILE", help="Issue for every buyer and good of this market file.")
@click.option("--together", is_flag=True, help="Issue one identity for all these buyers, and one for all these goods.")
def certs_command(
    folder: Path, buyers: tuple[str, ...], goods: tuple[str, ...], market: str | None, together: bool
) -> None:
    """Issue identities for mutual TLS, each a folder in DIR to give to --identity.

    The first use makes the authority, and identities for the coordinator (which `serve` uses too), the
    operator and the observer. Nothing is ever overwritten. Keep DIR/authority to yourself.
    """
    from market_core.checks import check_names
    from market_wire.authority import Authority
    from market_wire.identity import Role, tls_name

    check_names("buyer", buyers)
    check_names("good", goods)
    if market is not None:
        loaded = MarketSource(market).load(allow_empty=True)
        buyers, goods = tuple(dict.fromkeys(buyers + loaded.buyers)), tuple(dict.fromkeys(goods + loaded.goods))

    wanted = {
        # `serve` also holds the goods that no other process names.
        "coordinator": [tls_name(Role.COORDINATOR), tls_name(Role.GOOD)],
        "operator": [tls_name(Role.OPERATOR)],
        "observer": [tls_name(Role.OBSERVER)],
    }
    for role, names in ((Role.BUYER, buyers), (Role.GOOD, goods)):
        for group in [names] if together and names else [(name,) for name in names]:
            certified = tls_name(role, group)
            wanted[_folder_name(role, group, certified)] = [certified]

    if not _is_taken(folder / _AUTHORITY_FOLDER):
        if taken := [label for label in wanted if _is_taken(folder / label)]:
            raise click.UsageError(f"{folder / taken[0]} exists, but {folder / _AUTHORITY_FOLDER} is missing")
        Authority.create().save(folder / _AUTHORITY_FOLDER)
        click.echo(f"issued  {folder / _AUTHORITY_FOLDER}")
    authority = Authority.load(folder / _AUTHORITY_FOLDER)
    for label, tls_names in wanted.items():
        if _is_taken(folder / label):
            click.echo(f"kept    {folder / label}")
        else:
            authority.issue(tls_names, label).save(folder / label)
            click.echo(f"issued  {folder / label}")


def _is_taken(folder: Path) -> bool:
    return folder.is_dir() and any(folder.iterdir())


def _folder_name(role: str, names: Sequence[str], certified: str) -> str:
    """`buyer-NAME` for a plain name. Others get a digest, so that no two meet even where case is ignored."""
    digest = certified[:12]
    if len(names) > 1:
        return f"{role}s.{digest}"
    plain = re.sub(r"[^a-z0-9_-]+", "-", names[0].lower())[:_LONGEST_NAME]
    return f"{role}-{plain}" if plain == names[0] else f"{role}-{plain}".rstrip("-") + f".{digest}"
