"""Turns away certificates that were revoked or have expired, and ends their open calls.

TLS itself checks a certificate only when a connection opens, and a node's connection can last for years.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from grpc import StatusCode

from market_wire.certificates import Certificate
from market_wire.refusal import Refusal
from market_wire.times import wall_time


class Revocations:
    """A caller without TLS has None for its certificate."""

    def __init__(self, serial_numbers: Iterable[str] = ()) -> None:
        self.serial_numbers = set(serial_numbers)
        self._calls: dict[asyncio.Timeout, str] = {}  # each open call, and its caller's serial number

    def add(self, serial_numbers: Iterable[str]) -> int:
        """Returns how many open calls this ends."""
        self.serial_numbers.update(serial_numbers)
        ending = [call for call, serial in self._calls.items() if serial in self.serial_numbers and not call.expired()]
        for call in ending:
            call.reschedule(0)
        return len(ending)

    def objection_to(self, certificate: Certificate | None) -> str:
        """Empty if there is none."""
        if certificate is None:
            return ""
        if certificate.serial_number in self.serial_numbers:
            return f"the operator has revoked this certificate of {certificate.label!r}"
        return certificate.expiry_in_words(now) if (now := wall_time()) >= certificate.expires_at else ""

    def check(self, certificate: Certificate | None) -> None:
        if objection := self.objection_to(certificate):
            raise Refusal(StatusCode.UNAUTHENTICATED, objection)

    @asynccontextmanager
    async def while_valid(self, certificate: Certificate | None) -> AsyncIterator[None]:
        """The block is cancelled, and a Refusal raised, as soon as the certificate is revoked or expires."""
        self.check(certificate)
        if certificate is None:
            yield
            return
        call = asyncio.timeout((certificate.expires_at - wall_time()).total_seconds() + 0.01)
        try:
            async with call:
                self._calls[call] = certificate.serial_number
                yield
        except TimeoutError:
            self.check(certificate)
            raise Refusal(StatusCode.UNAVAILABLE, "the clock went back; call again") from None
        finally:
            self._calls.pop(call, None)
