"""The calls by which the operator changes a market."""

import logging

from grpc import StatusCode

from coordinator.membership.sessions import GoodSession, Session
from coordinator.service.guard import Guarded
from market_core.errors import InputError, SystemFailure
from market_wire.certificates import serial_number_of
from market_wire.identity import Role
from market_wire.refusal import Refusal
from market_wire.server import Context, refusing
from market_wire.v1 import coordinator_pb2 as messages
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse, Revoked


class OperatorCalls(Guarded):
    @refusing(messages.GetTermsResponse)
    async def GetTerms(self, request: object, context: Context) -> messages.GetTermsResponse:
        self._admit(context, Role.OPERATOR)
        return messages.GetTermsResponse(terms=self._state.membership.terms.message(), knows_reserves=True)

    @refusing(messages.ChangeTermsResponse)
    async def ChangeTerms(self, request: messages.ChangeTermsRequest, context: Context) -> messages.ChangeTermsResponse:
        self._admit(context, Role.OPERATOR)
        try:
            self._driver.store.save_terms(terms := self._state.terms_after(request))
        except (SystemFailure, InputError) as error:
            raise Refusal(StatusCode.INTERNAL, f"nothing was changed: {error}") from None
        self._state.set_terms(terms)
        self._driver.step()
        return messages.ChangeTermsResponse(revision=terms.revision)

    @refusing(messages.StopClearingResponse)
    async def StopClearing(
        self, request: messages.StopClearingRequest, context: Context
    ) -> messages.StopClearingResponse:
        self._admit(context, Role.OPERATOR)
        self._state.stop_clearing(request.reason[:200] or "the operator stopped it", self._driver.now())
        self._driver.step()
        return messages.StopClearingResponse()

    @refusing(messages.RevokeCertificateResponse)
    async def RevokeCertificate(
        self, request: messages.RevokeCertificateRequest, context: Context
    ) -> messages.RevokeCertificateResponse:
        callers, driver = self._admit(context, Role.OPERATOR).certificate, self._driver
        if callers is None or self._own_certificate is None:
            raise Refusal(StatusCode.FAILED_PRECONDITION, "this market runs without TLS, so it checks no certificates")
        try:
            serial_number = serial_number_of(request.serial_number)
        except InputError as error:
            raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
        for whose, certificate in (("you are calling", callers), ("the coordinator is running", self._own_certificate)):
            if serial_number == certificate.serial_number:
                reason = f"{whose} with that certificate; first change to another, from `certs --reissue`"
                raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
        try:
            driver.store.save_revoked({*self.revocations.serial_numbers, serial_number})
        except (SystemFailure, InputError) as error:
            raise Refusal(StatusCode.INTERNAL, f"nothing was revoked: {error}") from None
        calls_ended = self.revocations.add([serial_number])
        for session in driver.links:
            self._pass_on_revocations(session)
        self._state.events.add(f"the operator revoked the certificate {serial_number}", logging.WARNING)
        driver.step()
        return messages.RevokeCertificateResponse(is_stored=driver.store.is_durable, calls_ended=calls_ended)

    def _pass_on_revocations(self, session: Session) -> None:
        if isinstance(session, GoodSession) and (revoked := self.revocations.serial_numbers):
            self._driver.links[session].send(AttendAsGoodResponse(revoked=Revoked(serial_numbers=revoked)))
