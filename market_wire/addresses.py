"""HOST:PORT addresses, and the likely reason why one cannot be reached."""

import ipaddress
from typing import NamedTuple

from market_core.errors import InputError
from market_wire.open_files import limit_reached

ANY_LOOPBACK_PORT = "127.0.0.1:0"

_CAUSES = (
    (("peer name", "hostname verification"), "its certificate is for another node"),
    (("dns", "domain name", "hostname", "getaddrinfo"), "its host name does not resolve"),
    (
        ("certificate_verify", "unknown_ca", "certificate verify"),
        "the certificates are from different authorities, or expired",
    ),
    (("wrong_version", "tsi_", "ssl_"), "TLS failed; does it use TLS, with the same authority?"),
    (("shutting down", "cancelling all calls", "goaway"), "it is shutting down"),
    (("refused",), "nothing is listening there yet"),
    (
        ("ping timeout", "keepalive", "timed out", "timeout", "deadline"),
        "it does not answer; it may be paused or cut off",
    ),
    (("unreachable", "no route"), "there is no route to it"),
)
_HANG_UPS = ("socket closed", "reset by peer", "end of tcp", "broken pipe", "handshake")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = text.rpartition(":")
        bare = host.removeprefix("[").removesuffix("]")
        plain_host = bare.isascii() and bare.translate(str.maketrans("", "", ".-_:")).isalnum()
        if not (plain_host or bare == "::") or (":" in bare) != (host != bare):
            raise InputError(f"{text!r} is not an address: expected HOST:PORT, such as 127.0.0.1:7400")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
            raise InputError(f"{text!r} is not an address: the port must be a number up to 65535")
        return cls(bare, int(port))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def from_this_machine(self) -> "Address":
        """Where to call a server that listens here."""
        return self._replace(host="127.0.0.1") if self.is_wildcard else self

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def likely_cause(details: str | None, uses_tls: bool) -> str:
    """gRPC's account of a failed connection, in plain words where we know them."""
    lowered = (details or "").lower()
    if "too many open files" in lowered:
        return limit_reached()
    for symptoms, cause in _CAUSES:
        if any(symptom in lowered for symptom in symptoms):
            return cause
    if any(symptom in lowered for symptom in _HANG_UPS):  # a published port hangs up while its container restarts
        otherwise = "it does not accept this identity" if uses_tls else "it wants TLS (--identity)"
        return f"it hung up; it may be stopping or starting. If this lasts, {otherwise}"
    return repr(details) if details else "the connection ended"
