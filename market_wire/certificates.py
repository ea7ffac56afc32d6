"""What a certificate says, and when it no longer lets its holder in."""

import functools
from datetime import datetime, timedelta
from typing import NamedTuple

from market_core.errors import InputError
from market_core.period import iso_time

CLOCK_SKEW = timedelta(hours=1)  # a certificate is valid from this long before it was issued
_LONGEST_NOTICE = timedelta(days=30)
_LONGEST_SERIAL_DIGITS = 40  # X.509's limit


class Certificate(NamedTuple):
    serial_number: str  # it names the certificate. A digest would not, since a signature has two spellings
    label: str  # for people
    tls_names: tuple[str, ...]
    issued_at: datetime
    expires_at: datetime

    @property
    def lifetime(self) -> timedelta:
        return self.expires_at - self.issued_at

    def is_expiring(self, now: datetime) -> bool:
        """In the last 30 days of its life, or the last third if that is less, or past its end."""
        return self.expires_at - now <= min(_LONGEST_NOTICE, self.lifetime / 3)

    def expiry_in_words(self, now: datetime) -> str:
        verb = "expired" if now >= self.expires_at else "expires"
        return f"the certificate of {self.label!r} {verb} at {iso_time(self.expires_at)}"


@functools.lru_cache(maxsize=8192)
def certificate_of(pem: bytes) -> Certificate:
    """Raises ValueError if it is none."""
    from cryptography import x509  # slow to import, and only TLS needs it

    read = x509.load_pem_x509_certificate(pem)
    names = [entry.value for entry in read.extensions if isinstance(entry.value, x509.SubjectAlternativeName)]
    return Certificate(
        f"{read.serial_number:x}",
        "".join(str(name.value) for name in read.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)),
        tuple(name for listed in names for name in listed.get_values_for_type(x509.DNSName)),
        read.not_valid_before_utc + CLOCK_SKEW,
        read.not_valid_after_utc,
    )


def serial_number_of(text: str) -> str:
    """In its one spelling. Other tools write capitals, colons and leading zeros."""
    digits = text.replace(":", "").lower().lstrip("0")
    if not (0 < len(digits) <= _LONGEST_SERIAL_DIGITS and set(digits) <= set("0123456789abcdef")):
        raise InputError(f"{text[:100]!r} is not a certificate's serial number, which has up to 40 hexadecimal digits")
    return digits
