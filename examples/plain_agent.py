"""A buyer with linear values that uses nothing but gRPC and stubs generated from proto/. See docs/protocol.md.

mkdir stubs
python -m grpc_tools.protoc -I proto --python_out=stubs --grpc_python_out=stubs proto/fisher_market/v1/*.proto
touch stubs/fisher_market/__init__.py  # or an installed fisher-market, which has the same name, hides them
PYTHONPATH=stubs python examples/plain_agent.py 127.0.0.1:7400 vision '{"h100": 7, "t4": 1}' [IDENTITY]
"""

import contextlib
import json
import queue
import sys
import time
from pathlib import Path

import grpc
from fisher_market.v1 import buyer_session_pb2 as session
from fisher_market.v1 import coordinator_pb2, coordinator_pb2_grpc, good_pb2, good_pb2_grpc

FLOOR = 1e-12  # of the budget. A bid of 0 could never grow again
OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # An idle market sends nothing, so only pings can show that the connection has died.
    ("grpc.keepalive_time_ms", 5_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 40_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.keepalive_permit_without_calls", 1),
]
FINAL = ("NOT_FOUND", "PERMISSION_DENIED", "INVALID_ARGUMENT", "UNAUTHENTICATED", "UNIMPLEMENTED")


class PlainAgent:
    def __init__(self, coordinator, name, values, identity=None):
        self.address, self.name, self.values, self.identity = coordinator, name, json.loads(values), identity
        self.channels, self.last_result = {}, 0

    def channel(self, address, tls_name):
        if (address, tls_name) not in self.channels:
            if self.identity is None:
                channel = grpc.insecure_channel(address, OPTIONS)
            else:
                pems = [Path(self.identity, file).read_bytes() for file in ("ca.pem", "key.pem", "cert.pem")]
                options = [*OPTIONS, ("grpc.ssl_target_name_override", tls_name)]
                channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), options)
            self.channels[address, tls_name] = channel
        return self.channels[address, tls_name]

    def run(self):
        """Call again whenever the call breaks, unless the coordinator has turned us away."""
        while True:
            try:
                if self.attend():
                    return
            except grpc.RpcError as error:
                print(f"{error.code().name}: {error.details()}", file=sys.stderr)
                if error.code().name in FINAL:
                    sys.exit(1)
            time.sleep(0.5)

    def attend(self):
        """One call to the coordinator. True if the market is over."""
        coordinator = coordinator_pb2_grpc.CoordinatorServiceStub(
            self.channel(self.address, "coordinator.fisher-market")
        )
        outbox = queue.SimpleQueue()
        outbox.put(
            {"declaration": session.Declaration(buyers=[self.name], goods=self.values, last_result=self.last_result)}
        )
        try:
            for message in coordinator.AttendAsBuyer(
                session.AttendAsBuyerRequest(**fields) for fields in iter(outbox.get, None)
            ):
                kind = message.WhichOneof("kind")
                try:
                    if kind == "brief":
                        outbox.put({"ready": self.read_brief(message.brief)})
                    elif kind == "open":
                        outbox.put({"report": self.play(message.open)})
                    elif kind == "published":
                        self.show(coordinator, message.published.number)
                    elif kind == "finish":
                        return True
                except grpc.RpcError as error:  # a round is lost, and the coordinator will brief us again
                    print(f"{error.code().name}: {error.details()}", file=sys.stderr)
        finally:
            outbox.put(None)
        return False

    def read_brief(self, brief):
        self.brief, self.budget, self.prices, self.bids = brief, brief.budgets[0], {}, {}
        self.routes = [
            (good_pb2_grpc.GoodServiceStub(self.channel(route.address, route.tls_name)), route.goods)
            for route in brief.routes
        ]
        self.supplies = {
            good: units for route in brief.routes for good, units in zip(route.goods, route.supplies, strict=True)
        }
        request = good_pb2.GetQuoteRequest(ticket=brief.ticket, buyer=self.name, epoch=brief.epoch)
        for stub, _ in self.routes:
            self.note(stub.GetQuote(request, timeout=10))
        return session.Ready(epoch=brief.epoch, serial=brief.serial)

    def play(self, opening):
        bids = self.respond(afresh=opening.round == 0)
        stamp = {"epoch": opening.epoch, "round": opening.round}
        # Each call is answered only when the round closes, so all must be under way before any is awaited.
        calls = [
            stub.PlaceBids.future(
                good_pb2.PlaceBidsRequest(
                    ticket=self.brief.ticket, buyer=self.name, bids={good: bids[good] for good in goods}, **stamp
                ),
                timeout=2 * opening.deadline_seconds + 5,
            )
            for stub, goods in self.routes
        ]
        for call in calls:
            self.note(call.result())
        return session.Report(**stamp, **self.measures())

    def note(self, answer):
        self.prices.update(answer.prices)
        self.bids.update(answer.bids)

    def respond(self, afresh):
        """Proportional response: split the budget in proportion to the utility that each good brings now."""
        if afresh or not all(self.bids.values()):
            weights = dict.fromkeys(self.bids, 1.0)
        else:
            weights = {good: max(bid, FLOOR * self.budget) * self.rate(good) for good, bid in self.bids.items()}
        return {good: self.budget * weight / sum(weights.values()) for good, weight in weights.items()}

    def measures(self):
        if not self.bids:
            return {"regret": 0, "misspend": 0}
        if not all(self.prices.values()):
            return {"regret": 1, "misspend": 1}
        best = max(map(self.rate, self.bids))
        utility = sum(bid * self.rate(good) for good, bid in self.bids.items())
        misspend = max(
            bid * (1 - self.rate(good) / best) / min(self.budget, self.prices[good] * self.supplies[good])
            for good, bid in self.bids.items()
        )
        return {"regret": max(1 - utility / (self.budget * best), 0), "misspend": misspend, "utility": utility}

    def rate(self, good):
        return self.values[good] / self.prices[good]

    def show(self, coordinator, number):
        pages = coordinator.GetResult(coordinator_pb2.GetResultRequest(number=number, buyers=[self.name]), timeout=10)
        result = next(pages).page
        for response in pages:
            result.MergeFrom(response.page)
        units = {result.goods[good]: amount for good, amount in zip(result.unit_goods, result.units, strict=True)}
        print(json.dumps({"result": number, "allocation": units}), flush=True)
        self.last_result = number


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    with contextlib.suppress(KeyboardInterrupt):
        PlainAgent(*sys.argv[1:]).run()
