"""What every call to the coordinator goes through: who is calling, and whether it may."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from grpc import StatusCode

from coordinator.driver import Driver
from market_core.errors import listing
from market_core.measures.trace import Overview
from market_wire.certificates import Certificate
from market_wire.identity import Caller, Role
from market_wire.limits import Allowances
from market_wire.refusal import Refusal
from market_wire.revocations import Revocations
from market_wire.server import Context, caller_of
from market_wire.times import wall_time

# The coordinator is among them for the sake of its own live page.
ONLOOKERS = (Role.OPERATOR, Role.OBSERVER, Role.COORDINATOR)
CLOSING = "the coordinator is shutting down"
_MOST_WARNINGS = 10
_FORGET_AFTER = timedelta(days=7)  # a certificate that expired this long ago is no longer news


class Guarded:
    """The base of each group of calls. `certificate` is the coordinator's own, or None without TLS."""

    def __init__(self, driver: Driver, certificate: Certificate | None) -> None:
        self._driver, self._state, self._own_certificate = driver, driver.state, certificate
        self.allowances, self.revocations = Allowances(), Revocations(driver.store.revoked())
        self._in_use: dict[str, Certificate] = {}  # the one with which each party last called

    def _admit(self, context: Context, *roles: Role) -> Caller:
        caller = caller_of(context)
        self.revocations.check(caller.certificate)
        self.allowances.of(caller.key).spend()
        caller.require_role(*roles)
        if self._driver.closing:
            raise Refusal(StatusCode.UNAVAILABLE, CLOSING)
        if caller.certificate is not None:
            self._in_use[caller.key] = caller.certificate
        return caller

    def _admit_reader(self, context: Context, buyers: Sequence[str]) -> None:
        self._check_reader(self._admit(context, *ONLOOKERS, Role.BUYER), buyers)

    def _check_reader(self, caller: Caller, buyers: Sequence[str]) -> None:
        if not caller.has_role(*ONLOOKERS):
            if not buyers:
                reason = "a buyer may read only its own part of a result, so give its name (--buyer NAME)"
                raise Refusal(StatusCode.PERMISSION_DENIED, reason)
            caller.require_names(Role.BUYER, buyers)
            if removed := [name for name in buyers if name not in self._state.membership.terms.budgets]:
                raise Refusal(StatusCode.PERMISSION_DENIED, f"buyer {listing(removed)} is not in this market")

    def _with_expiries(self, overview: Overview) -> Overview:
        if self._own_certificate is None:
            return overview
        now, revoked = wall_time(), self.revocations.serial_numbers
        callers = (known for known in self._in_use.values() if known.serial_number not in revoked)
        in_use = {self._own_certificate, *(known for known in callers if now - known.expires_at < _FORGET_AFTER)}
        expiring = sorted((known for known in in_use if known.is_expiring(now)), key=lambda known: known.expires_at)
        warnings = [f"T{known.expiry_in_words(now)[1:]}. Issue another with `certs --reissue`." for known in expiring]
        if len(warnings) > _MOST_WARNINGS:
            warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS:,} more certificates expire soon."]
        return replace(
            overview,
            certificate_expiry=min(known.expires_at for known in in_use),
            expiring_certificates=len(expiring),
            warnings=(*overview.warnings, *warnings),
        )
