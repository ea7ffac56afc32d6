"""A node's gRPC server, with health checks and reflection, and the wrappers that guard its handlers."""

import asyncio
import errno
import functools
import hmac
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar
from urllib.parse import unquote

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_health.v1._async import HealthServicer
from grpc_reflection.v1alpha import reflection

from market_core.errors import InputError, SystemFailure
from market_wire import limits, open_files
from market_wire.addresses import Address
from market_wire.certificates import certificate_of
from market_wire.identity import Caller
from market_wire.platforms import REUSES_ADDRESSES, raise_open_files_limit
from market_wire.refusal import Refusal
from market_wire.transport import TOKEN_HEADER, Transport

_STOP_GRACE_SECONDS = 1.0
_FILE_CHECK_SECONDS, _REMINDER_SECONDS = 1.0, 30.0

Context = grpc.aio.ServicerContext[Any, Any]
_Handler = TypeVar("_Handler", bound=Callable[..., Awaitable[Any]])
_log = logging.getLogger(__name__)


class Server:
    """Make one with `listening`."""

    def __init__(self, address: Address, health: "_Health") -> None:
        self.address, self._health = address, health

    async def set_serving(self, serving: bool) -> None:
        answer = health_pb2.HealthCheckResponse
        for service in self._health.services:
            await self._health.set(service, answer.SERVING if serving else answer.NOT_SERVING)

    def advertised(self, chosen: str | None) -> str:
        """Where peers should call. A chosen port of 0 stands for the port that was bound."""
        if chosen is None:
            return str(self.address._replace(host=socket.gethostname()) if self.address.is_wildcard else self.address)
        address = Address.parse(chosen)
        if address.is_wildcard:
            raise InputError(f"cannot advertise {address}: peers need a host that they can call")
        return str(address._replace(port=address.port or self.address.port))


@asynccontextmanager
async def listening(
    listen: str, transport: Transport, service: str, servicer: object, add_servicer: Callable[[Any, Any], None]
) -> AsyncIterator[Server]:
    """Serve until the block ends. The health check says NOT_SERVING until `set_serving`."""
    address = Address.parse(listen)
    if not (address.is_loopback or transport.identity or transport.insecure):
        raise InputError(f"listening on {address} reaches beyond this machine: give --identity for TLS, or --insecure")
    server = grpc.aio.server(
        options=transport.server_options(),
        interceptors=[*([_TokenCheck(transport.token)] if transport.token else []), _Decoding()],
        maximum_concurrent_rpcs=limits.CALLS_PER_SERVER,
    )
    service_name = f"fisher_market.v1.{service}"
    health = _Health(service_name)
    add_servicer(servicer, server)
    health_pb2_grpc.add_HealthServicer_to_server(health, server)
    reflection.enable_server_reflection([service_name, "grpc.health.v1.Health", reflection.SERVICE_NAME], server)
    raise_open_files_limit()
    running = Server(address._replace(port=_bind(server, address, transport)), health)
    await running.set_serving(False)
    await server.start()
    warning = asyncio.create_task(_warn_when_out_of_files())
    try:
        yield running
    finally:
        warning.cancel()
        await health.enter_graceful_shutdown()
        await server.stop(_STOP_GRACE_SECONDS)


def caller_of(context: Context) -> Caller:
    address = unquote(context.peer()).partition(":")[2]
    properties = context.auth_context()
    if b"ssl" not in properties.get("transport_security_type", ()):
        return Caller(address)
    names = frozenset(name.decode() for name in properties.get("x509_subject_alternative_name", ()))
    return Caller(address, names, certificate_of(b"".join(properties["x509_pem_cert"])))


def refusing(response_type: Callable[[], object] | None = None) -> Callable[[_Handler], _Handler]:
    """Turn a handler's Refusal into the call's status. It does not raise, since handlers that raise leak memory."""

    def decorate(handler: _Handler) -> _Handler:
        @functools.wraps(handler)
        async def guarded(self: object, request: object, context: Context) -> object:
            try:
                if isinstance(request, Refusal):  # see _Decoding
                    raise request
                return await handler(self, request, context)
            except grpc.aio.InternalError:  # a write to a caller that has just gone
                return None
            except Refusal as refusal:
                context.set_code(refusal.code)
                context.set_details(refusal.reason)
                return response_type() if response_type else None

        return guarded  # type: ignore[return-value]

    return decorate


def streaming(handler: _Handler) -> _Handler:
    """Like `refusing`, for a call that can stay open. The servicer has `allowances` and `revocations`."""

    @functools.wraps(handler)
    async def counted(self: Any, request: object, context: Context) -> None:
        caller = caller_of(context)
        async with self.revocations.while_valid(caller.certificate):  # first, or it could use up its successor's
            with self.allowances.of(caller.key).stream():
                await handler(self, request, context)

    return refusing()(counted)  # type: ignore[return-value]


async def _warn_when_out_of_files() -> None:
    while True:
        if open_files.is_at_the_limit():
            _log.warning("no more nodes can connect, and some will seem slow: %s", open_files.limit_reached())
            await asyncio.sleep(_REMINDER_SECONDS)
        await asyncio.sleep(_FILE_CHECK_SECONDS)


def _bind(server: grpc.aio.Server, address: Address, transport: Transport) -> int:
    if address.port and (taken := _taken_among(address)):
        raise SystemFailure(f"cannot listen on {address}: the port is in use at {taken}")
    try:
        if (identity := transport.identity) is None:
            return server.add_insecure_port(str(address))
        credentials = grpc.ssl_server_credentials(
            [(identity.key, identity.certificate)], identity.authority, require_client_auth=True
        )
        return server.add_secure_port(str(address), credentials)
    except RuntimeError:
        raise SystemFailure(
            f"cannot listen on {address}: the port is in use, or the host is not this machine"
        ) from None


def _taken_among(address: Address) -> Address | None:
    """A host can have several addresses. gRPC is content with any one, and callers would then reach two servers."""
    hosts = ("0.0.0.0", "::") if address.is_wildcard else (address.host,)
    if address.host == "localhost":
        hosts = ("127.0.0.1", "::1")  # as gRPC has it, whatever the system's resolver says
    for host in hosts:
        with suppress(OSError, UnicodeError):  # gRPC will say if it can use none of them
            for family, kind, _, _, place in socket.getaddrinfo(host, address.port, type=socket.SOCK_STREAM):
                if _is_in_use(family, kind, place):
                    return Address(str(place[0]), address.port)
    return None


def _is_in_use(family: socket.AddressFamily, kind: socket.SocketKind, place: Any) -> bool:
    try:
        with socket.socket(family, kind) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, REUSES_ADDRESSES)
            trial.bind(place)
    except OSError as error:
        return error.errno == errno.EADDRINUSE
    return False


class _Health(HealthServicer):
    def __init__(self, service_name: str) -> None:
        super().__init__()
        self.services = ("", service_name)

    async def List(self, request: object, context: Any) -> Any:
        """Newer releases of the library offer this call, but answer it with a traceback."""
        checks = {name: health_pb2.HealthCheckRequest(service=name) for name in self.services}
        statuses = {name: await self.Check(check, context) for name, check in checks.items()}
        return health_pb2.HealthListResponse(statuses=statuses)  # type: ignore[attr-defined]


class _Decoding(grpc.aio.ServerInterceptor):
    """Refuses a request that does not decode. gRPC would log a traceback, and tell the caller only UNKNOWN."""

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        if (handler := await continuation(handler_call_details)) is None:
            return None

        def decode(encoded: bytes) -> object:
            try:
                return handler.request_deserializer(encoded)
            except DecodeError as error:
                if not handler_call_details.method.startswith("/fisher_market."):
                    return handler.request_deserializer(b"")  # health and reflection know nothing of Refusal
                refusal = Refusal(grpc.StatusCode.INVALID_ARGUMENT, f"not the message that this call takes: {error}")
                if handler.request_streaming:
                    raise refusal from None  # from within the handler's read
                return refusal

        return handler._replace(request_deserializer=decode)


class _TokenCheck(grpc.aio.ServerInterceptor):
    def __init__(self, token: str) -> None:
        self._token = token.encode()

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        offered = dict(handler_call_details.invocation_metadata).get(TOKEN_HEADER, "")
        if hmac.compare_digest(offered.encode(errors="replace"), self._token):
            return await continuation(handler_call_details)
        return grpc.stream_stream_rpc_method_handler(self._turn_away)

    @refusing()
    async def _turn_away(self, requests: object, context: Context) -> None:
        raise Refusal(grpc.StatusCode.UNAUTHENTICATED, "this process belongs to a `run`, and serves only that run")
