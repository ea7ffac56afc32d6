"""The first container to start: `python -m fisher_market.deploy.setup DIGEST`.

It makes the authority on first start, and puts each other container's identity and file into that container's volume.
"""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from fisher_market.cli.exits import BAD_INPUT, SYSTEM_FAILED
from fisher_market.deploy.config_digest import config_digest
from fisher_market.files import load_market
from market_core.errors import InputError
from market_wire.authority import Authority
from market_wire.identity import AUTHORITY_FILE, Role, tls_name

_USER = 10001  # the image's


def set_up(digest: str, root: Path) -> None:
    """Under `root`, deploy/ holds the files, certs/ the authority, and nodes/ a volume for each service.

    retired/ has the volumes of services that are gone, whose values and keys must not stay behind.
    """
    volumes = sorted((root / "nodes").iterdir())
    paths = {volume.name: root / "deploy" / f"{volume.name}.json" for volume in volumes}
    files = {service: path.read_bytes() for service, path in paths.items() if path.exists()}
    if config_digest(files) != digest:
        raise InputError(
            "the files in deploy/ are not those that docker-compose.yml was written for. "
            "To change the market, edit your market file and run `fisher-market compose` again"
        )
    for leftover in root.glob("retired/*/*"):
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
    certs = root / "certs"
    authority = _authority(certs / "authority")
    if not _is_issued_by(authority, certs / "operator"):
        _issue(authority, [tls_name(Role.OPERATOR)], "operator", certs / "operator")
    for volume in volumes:
        own_file, identity = volume / f"{digest}.json", volume / "identity"
        if own_file.exists() and _is_issued_by(authority, identity):
            continue
        for stale in volume.glob("*.json"):
            stale.unlink()
        _issue(authority, _tls_names(volume.name, paths[volume.name]), volume.name, identity)
        # Last, and in one step, since it also marks the volume as complete.
        (volume / "part").write_bytes(files.get(volume.name, b"{}\n"))
        (volume / "part").replace(own_file)
        print(f"issued the identity of {volume.name}")


def _authority(folder: Path) -> Authority:
    if not folder.exists():
        draft = folder.with_suffix(".part")  # so that an interrupted first start leaves no half of one
        shutil.rmtree(draft, ignore_errors=True)
        Authority.create().save(draft)
        draft.rename(folder)
        print("made the market's certificate authority")
    return Authority.load(folder)


def _is_issued_by(authority: Authority, identity: Path) -> bool:
    return (identity / AUTHORITY_FILE).exists() and (identity / AUTHORITY_FILE).read_bytes() == authority.pem


def _issue(authority: Authority, tls_names: Sequence[str], label: str, folder: Path) -> None:
    draft = folder.with_suffix(".part")
    for old in (draft, folder):
        shutil.rmtree(old, ignore_errors=True)
    authority.issue(tls_names, label).save(draft)
    draft.rename(folder)


def _tls_names(service: str, file: Path) -> list[str]:
    if service == Role.COORDINATOR:  # a live market's also holds the goods that the operator adds
        return [tls_name(Role.COORDINATOR), tls_name(Role.GOOD)]
    if service == Role.OBSERVER:
        return [tls_name(Role.OBSERVER)]
    market = load_market(file, allow_empty=True)
    return [
        tls_name(Role.BUYER, market.buyers) if service.startswith(Role.BUYER) else tls_name(Role.GOOD, market.goods)
    ]


def main() -> None:
    root = Path("/")
    try:
        set_up(sys.argv[1], root)
        os.lchown(root / "state", _USER, _USER)
        for folder in (root / "certs", *(root / "nodes").iterdir()):
            for path in (folder, *folder.rglob("*")):
                os.lchown(path, _USER, _USER)
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else SYSTEM_FAILED)


if __name__ == "__main__":
    main()
