"""`fisher-market certs`: the authority of a market, and an identity for each party."""

import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fisher_market.cli.market_input import MarketSource
from fisher_market.cli.options import FOLDER
from fisher_market.cli.times import DURATION
from market_core.errors import InputError, suggestion
from market_wire.platforms import quoted

if TYPE_CHECKING:
    from market_wire.authority import Authority

_AUTHORITY_FOLDER, _REPLACED_FOLDER = "authority", "replaced"
_LONGEST_NAME = 40


@click.command("certs")
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--buyer", "buyers", multiple=True, metavar="NAME", help="Issue this buyer's identity. Repeatable.")
@click.option("--good", "goods", multiple=True, metavar="NAME", help="Issue this good's identity. Repeatable.")
@click.option("--market", metavar="FILE", help="Issue for every buyer and good of this market file.")
@click.option("--together", is_flag=True, help="Issue one identity for all these buyers, and one for all these goods.")
@click.option("--lifetime", type=DURATION, help="Such as 90d.  [default: until the authority expires, after ten years]")
@click.option(
    "--reissue",
    "reissued",
    multiple=True,
    metavar="FOLDER",
    help="Give this identity, such as buyer-vision, a new key and certificate. The old go to DIR/replaced.",
)
def certs_command(
    folder: Path,
    buyers: tuple[str, ...],
    goods: tuple[str, ...],
    market: str | None,
    together: bool,
    lifetime: timedelta | None,
    reissued: tuple[str, ...],
) -> None:
    """Issue the keys and certificates by which a market's processes know each other.

    Each identity is a folder in DIR, to give to --identity.
    The first use makes the authority, and identities for the coordinator (which `serve` uses too), the
    operator and the observer. Nothing is ever overwritten. Keep DIR/authority to yourself.
    """
    from market_core.checks import check_names
    from market_wire.authority import Authority
    from market_wire.identity import Role, tls_name

    if reissued:
        if buyers or goods or market or together:
            raise click.UsageError("--reissue takes identities' folders, and goes with no option but --lifetime")
        _reissue(folder, reissued, lifetime)
        return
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
            authority.issue(tls_names, label, lifetime).save(folder / label)
            click.echo(f"issued  {folder / label}")
    _warn_of_a_shorter_life(authority, lifetime)


def _reissue(folder: Path, names: Sequence[str], lifetime: timedelta | None) -> None:
    """Each keeps its names and, by default, the length of its life."""
    import tempfile

    from market_wire.authority import Authority
    from market_wire.identity import CERTIFICATE_FILE, certificate_at

    authority = Authority.load(folder / _AUTHORITY_FOLDER)
    known = sorted(path.parent.name for path in folder.glob(f"*/{CERTIFICATE_FILE}"))
    labels = dict.fromkeys(Path(name).name for name in names)
    for label in labels:
        if label not in known:
            hint = suggestion(f"buyer-{label}", known) if f"buyer-{label}" in known else suggestion(label, known)
            raise InputError(f"{folder} has no identity called {label!r}{hint}")
    (folder / _REPLACED_FOLDER).mkdir(exist_ok=True)
    for label, old in {label: certificate_at(folder / label) for label in labels}.items():
        replaced = folder / _REPLACED_FOLDER / f"{label}.{old.serial_number[:8]}"
        with tempfile.TemporaryDirectory(dir=folder) as drafts:  # the old stays in place until the new is whole
            authority.issue(old.tls_names, label, lifetime or old.lifetime).save(Path(drafts, label))
            (folder / label).rename(replaced)
            Path(drafts, label).rename(folder / label)
        click.echo(f"issued  {folder / label}")
        click.echo(f"        The old one works until you run: fisher-market revoke {quoted(str(replaced))}")
    _warn_of_a_shorter_life(authority, lifetime)


def _warn_of_a_shorter_life(authority: "Authority", lifetime: timedelta | None) -> None:
    from market_core.period import iso_time
    from market_wire.certificates import certificate_of
    from market_wire.times import wall_time

    own, now = certificate_of(authority.pem), wall_time()
    if own.is_expiring(now) or (lifetime is not None and now + lifetime > own.expires_at + timedelta(days=1)):
        expiry = iso_time(own.expires_at)
        click.echo(f"Warning: the authority, and so every certificate of it, expires by {expiry}.", err=True)


def _is_taken(folder: Path) -> bool:
    return folder.is_dir() and any(folder.iterdir())


def _folder_name(role: str, names: Sequence[str], certified: str) -> str:
    """`buyer-NAME` for a plain name. Others get a digest, so that no two meet even where case is ignored."""
    digest = certified[:12]
    if len(names) > 1:
        return f"{role}s.{digest}"
    plain = re.sub(r"[^a-z0-9_-]+", "-", names[0].lower())[:_LONGEST_NAME]
    return f"{role}-{plain}" if plain == names[0] else f"{role}-{plain}".rstrip("-") + f".{digest}"
