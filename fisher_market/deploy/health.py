"""A container's health check: `python -m fisher_market.deploy.health grpc|http PORT`.

It writes the one standard health call, which never varies, straight onto the socket. That takes 0.16 s of CPU and 18
MB, where grpcio's stub takes 0.48 s and 49 MB, nearly all for imports. The 33 containers of a 32-node market are each
checked every 10 s, so the stub would keep 1.6 cores busy instead of 0.5. A longer interval would report a lost node
later, and a started one too, since `start_interval` needs Docker Engine 25.
"""

import os
import socket
import ssl
import sys

_TIMEOUT_SECONDS = 5.0
_DATA, _HEADERS, _RESET, _SETTINGS, _GO_AWAY = 0, 1, 3, 4, 7  # HTTP/2's frame types
_END_STREAM, _END_HEADERS = 1, 4
_REQUEST_HEADERS = (
    (b":method", b"POST"),
    (b":scheme", b"https"),
    (b":path", b"/grpc.health.v1.Health/Check"),
    (b":authority", b"localhost"),
    (b"content-type", b"application/grpc"),
    (b"te", b"trailers"),
)
# A gRPC message is a flag for compression, four bytes of length, and the protobuf.
_EMPTY_REQUEST, _SERVING = b"\0\0\0\0\0", b"\0\0\0\0\2\x08\x01"


def node_is_serving(port: int, identity: str) -> bool:
    """A buyer or good says SERVING only while the coordinator has it in the market."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False  # the port is this container's own
    context.load_verify_locations(f"{identity}/ca.pem")
    context.load_cert_chain(f"{identity}/cert.pem", f"{identity}/key.pem")
    context.set_alpn_protocols(["h2"])
    headers = b"".join(b"\0%c%s%c%s" % (len(name), name, len(text), text) for name, text in _REQUEST_HEADERS)
    with _connect(port) as plain, context.wrap_socket(plain) as connection, connection.makefile("rb") as answer:
        connection.sendall(
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
            + _frame(_SETTINGS, 0, 0, b"")
            + _frame(_HEADERS, _END_HEADERS, 1, headers)
            + _frame(_DATA, _END_STREAM, 1, _EMPTY_REQUEST)
        )
        while len(head := answer.read(9)) == 9:
            kind, flags, payload = head[3], head[4], answer.read(int.from_bytes(head[:3]))
            if kind in (_DATA, _RESET, _GO_AWAY) or (kind == _HEADERS and flags & _END_STREAM):
                return kind == _DATA and payload == _SERVING
    return False


def page_is_up(port: int) -> bool:
    with _connect(port) as connection, connection.makefile("rb") as answer:
        connection.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        return answer.readline().split()[1:2] == [b"200"]


def _connect(port: int) -> socket.socket:
    return socket.create_connection(("127.0.0.1", port), _TIMEOUT_SECONDS)


def _frame(kind: int, flags: int, stream: int, payload: bytes) -> bytes:
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


def main() -> None:
    protocol, port = sys.argv[1], int(sys.argv[2])
    try:
        well = page_is_up(port) if protocol == "http" else node_is_serving(port, os.environ["FISHER_MARKET_IDENTITY"])
    except OSError as error:
        sys.exit(f"no answer on port {port}: {error}")
    sys.exit(0 if well else "it answers, but is not serving; its log says why")


if __name__ == "__main__":
    main()
