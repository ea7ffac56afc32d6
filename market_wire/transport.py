"""Channels, and every gRPC option with its reason."""

import os
from dataclasses import dataclass

import grpc

from market_wire import limits
from market_wire.addresses import Address, likely_cause
from market_wire.identity import Identity
from market_wire.times import wall_time

TOKEN_HEADER = "fisher-market-token"
_KEEPALIVE_MS = 2_000
_UNACKNOWLEDGED_MS = 3_000
_WINDOW_BYTES = 2**22
_PING_TIMEOUT_MS = 40_000  # a ping queues behind up to a window of data, which takes 34 s at 1 Mbit/s

Options = list[tuple[str, int | str]]


@dataclass(frozen=True)
class Transport:
    """How one process proves who it is, and what it accepts."""

    identity: Identity | None = None  # for mutual TLS
    token: str | None = None  # a secret that every call must carry; `run` shares one among its processes
    insecure: bool = False  # allows listening beyond loopback without TLS
    message_bytes: int = limits.MESSAGE_BYTES

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        return ((TOKEN_HEADER, self.token),) if self.token else ()

    def channel(self, address: str, server_name: str) -> grpc.aio.Channel:
        target, options = self._target(address), self._channel_options(server_name)
        if self.identity is None:
            return grpc.aio.insecure_channel(target, options)
        return grpc.aio.secure_channel(target, _credentials(self.identity), options)

    def blocking_channel(self, address: str, server_name: str) -> grpc.Channel:
        target, options = self._target(address), self._channel_options(server_name)
        if self.identity is None:
            return grpc.insecure_channel(target, options)
        return grpc.secure_channel(target, _credentials(self.identity), options)

    def likely_cause(self, details: str | None) -> str:
        if self.identity is not None and (own := self.identity.details()).expires_at <= (now := wall_time()):
            return f"{own.expiry_in_words(now)}; the operator can issue another with `certs --reissue`"
        return likely_cause(details, uses_tls=self.identity is not None)

    def server_options(self) -> Options:
        return [
            *self._shared_options(),
            # Or a second server binds the same port without a word.
            ("grpc.so_reuseport", 0),
            # Or the server drops our own clients for pinging too often.
            ("grpc.http2.min_ping_interval_without_data_ms", _KEEPALIVE_MS // 2),
            ("grpc.max_concurrent_streams", limits.CALLS_PER_CONNECTION),
        ]

    @staticmethod
    def _target(address: str) -> str:
        # With the scheme given, an address from a peer cannot pick another, such as unix:.
        return f"dns:///{Address.parse(address)}"

    def _channel_options(self, server_name: str) -> Options:
        options: Options = [
            *self._shared_options(),
            # Proxy variables apply even to loopback, and Docker passes them into containers.
            ("grpc.enable_http_proxy", int(os.environ.get("FISHER_MARKET_USE_PROXY") == "1")),
            # The default backoff grows to two minutes.
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 1_000),
            # A recreated container has a new address.
            ("grpc.dns_min_time_between_resolutions_ms", 500),
            # Or a new channel inherits the backoff of the one that it replaces.
            ("grpc.use_local_subchannel_pool", 1),
            # We retry whole exchanges ourselves; gRPC's retries would buffer every stream's first messages.
            ("grpc.enable_retries", 0),
        ]
        if self.identity is not None:
            # A certificate names a node, wherever that node runs.
            options.append(("grpc.ssl_target_name_override", server_name))
        return options

    def _shared_options(self) -> Options:
        return [
            ("grpc.max_receive_message_length", self.message_bytes),
            # A fixed, wide window. Probing for one costs a ping and a wake-up beside many of a round's messages.
            ("grpc.http2.bdp_probe", 0),
            ("grpc.http2.lookahead_bytes", _WINDOW_BYTES),
            # Drops optional filters, which may include the check of a message's size. Only a run's own callers pass.
            ("grpc.minimal_stack", int(self.token is not None)),
            # Nothing reads these counters.
            ("grpc.enable_channelz", 0),
            # A call to a dead machine must end within seconds. On Linux the second option is TCP_USER_TIMEOUT, which
            # a slow link never reaches. The third ends a call to a paused process, or to a dead one behind a proxy.
            ("grpc.keepalive_time_ms", _KEEPALIVE_MS),
            ("grpc.keepalive_timeout_ms", _UNACKNOWLEDGED_MS),
            ("grpc.http2.ping_timeout_ms", _PING_TIMEOUT_MS),
            # An idle market sends no data for hours.
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.keepalive_permit_without_calls", 1),
        ]


def _credentials(identity: Identity) -> grpc.ChannelCredentials:
    return grpc.ssl_channel_credentials(identity.authority, identity.key, identity.certificate)
