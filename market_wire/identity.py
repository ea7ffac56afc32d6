"""Who is calling. A certificate binds a role and a set of node names, as one DNS name.

The names enter as a digest, so any text is a valid name and one certificate can cover thousands of them.
"""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Self

from grpc import StatusCode

from market_core.errors import InputError, listing
from market_wire.certificates import Certificate, certificate_of
from market_wire.refusal import Refusal

AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.pem", "cert.pem", "key.pem"
_DOMAIN = "fisher-market"
_LONGEST_PEM_BYTES = 2**20


class Role(StrEnum):
    COORDINATOR = "coordinator"
    OPERATOR = "operator"
    BUYER = "buyer"
    GOOD = "good"
    OBSERVER = "observer"


def tls_name(role: Role, names: Iterable[str] = ()) -> str:
    """`ROLE.fisher-market` without names, and `DIGEST.ROLE.fisher-market` with them."""
    encoded = sorted(name.encode() for name in names)
    if not encoded:
        return f"{role}.{_DOMAIN}"
    digest = hashlib.sha256(b"".join(b"%d:%s" % (len(name), name) for name in encoded))
    return f"{digest.hexdigest()[:60]}.{role}.{_DOMAIN}"


@dataclass(frozen=True)
class Identity:
    """What one party needs for mutual TLS, as PEM."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    @classmethod
    def load(cls, folder: Path) -> Self:
        import ssl

        paths = [folder / name for name in (AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE)]
        try:
            identity = cls(*(path.read_bytes() for path in paths))
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}. `fisher-market certs` makes identities") from None
        try:  # gRPC would only report, much later, that it cannot bind or connect
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.load_verify_locations(paths[0])
            context.load_cert_chain(paths[1], paths[2], password="")
        except ssl.SSLError as error:
            raise InputError(
                f"{folder}: not a valid authority, certificate and key ({error.reason or 'bad PEM'})"
            ) from None
        return identity

    def details(self) -> Certificate:
        return certificate_of(self.certificate)

    def save(self, folder: Path) -> None:
        """Write a new folder. One that holds anything already is refused."""
        public = {AUTHORITY_FILE: self.authority, CERTIFICATE_FILE: self.certificate}
        save_new_folder(folder, public, secret={KEY_FILE: self.key})


def certificate_at(path: Path) -> Certificate:
    """In this file, or in this identity's folder."""
    file = path / CERTIFICATE_FILE if path.is_dir() else path
    try:
        with file.open("rb") as opened:
            return certificate_of(opened.read(_LONGEST_PEM_BYTES))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{file}: not a certificate (bad PEM)") from None


def save_new_folder(folder: Path, public: dict[str, bytes], secret: dict[str, bytes]) -> None:
    """Secret files are their owner's alone from the first byte. The folder may exist, as a mounted volume does."""
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise InputError(f"{folder} is not empty, and keys are never overwritten")
    try:
        for name, content in (secret | public).items():
            mode = 0o600 if name in secret else 0o644
            with os.fdopen(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(content)
    except FileExistsError:
        raise InputError(f"{folder} is being written by another process") from None
    except OSError:
        for name in secret | public:  # half an identity would block the next attempt
            (folder / name).unlink(missing_ok=True)
        raise


@dataclass(frozen=True)
class Caller:
    address: str
    tls_names: frozenset[str] | None = None  # None without TLS, where callers are taken at their word
    certificate: Certificate | None = None

    @property
    def key(self) -> str:
        """What limits are counted by."""
        return min(self.tls_names) if self.tls_names else self.address

    def has_role(self, *roles: Role) -> bool:
        return self.tls_names is None or any(role in self._roles() for role in roles)

    def is_certified_as(self, name: str) -> bool:
        return self.tls_names is None or name in self.tls_names

    def require_role(self, *roles: Role) -> None:
        if not self.has_role(*roles):
            own = " and ".join(sorted(self._roles())) or "no role"
            reason = f"this call is for {' or '.join(roles)}, but the certificate is for {own}"
            raise Refusal(StatusCode.PERMISSION_DENIED, reason)

    def require_names(self, role: Role, names: Iterable[str]) -> None:
        self.require_role(role)
        names = list(names)
        if self.tls_names is not None and tls_name(role, names) not in self.tls_names:
            reason = f"the certificate was not issued for {role} {listing(names)}"
            if not names:
                reason = f"the certificate was issued for certain {role}s only, so give their names"
            raise Refusal(StatusCode.PERMISSION_DENIED, reason)

    def _roles(self) -> set[str]:
        return {name.split(".")[-2] for name in self.tls_names or () if name.endswith(f".{_DOMAIN}")}
