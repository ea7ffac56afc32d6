"""What the network costs a round: beside a bare echo on a small market, and beside memory on a large one."""

import statistics

from benchmarks import echo
from benchmarks.common import round_in_memory, round_over_grpc, row, shared_path, table, typical_step
from fisher_market.files import load_market
from market_core.buyers.reports import Reports
from market_core.generators import sparse_market
from market_wire.v1 import buyer_session_pb2 as buyers
from market_wire.v1 import good_session_pb2 as goods
from market_wire.v1.good_pb2 import TradeRequest, TradeResponse

_BUYERS, _GOODS = 26, 3  # the shape of `gpus`
_SMALL_ROUNDS, _LARGE_ROUNDS = 75, 150  # the first is what `gpus` takes to clear
_REPEATS = 5


def message_sizes():
    stamp, number = {"epoch": 1, "round": 100}, bytes(8)
    tally = goods.Tally(**stamp, totals=number * _BUYERS, arrival_seconds=[1] * _BUYERS)
    messages = {
        "open": buyers.AttendAsBuyerResponse(open=buyers.Open(**stamp, deadline_seconds=10)),
        "bids": TradeRequest(**stamp, ticket=bytes(16), bids=number),
        "tally": goods.AttendAsGoodRequest(tally=tally),
        "close": goods.AttendAsGoodResponse(close=goods.Close(**stamp)),
        "closed": goods.AttendAsGoodRequest(closed=goods.Closed(**stamp, money=number)),
        "quote": TradeResponse(**stamp, money=number),
        "report": buyers.AttendAsBuyerRequest(report=buyers.Report(**stamp, packed=number * len(Reports._fields))),
    }
    return {name: message.ByteSize() for name, message in messages.items()}


def compare(what, ours, floor):
    """Turn about, so that a change in the machine's speed falls on both."""
    mine, theirs = map(statistics.median, zip(*((ours(), floor()) for _ in range(_REPEATS)), strict=True))
    row(what, f"{mine * 1e3:.1f} ms", f"{theirs * 1e3:.1f} ms", f"{mine / theirs:.2f}x")


def main():
    table("A round", "Over gRPC", "Floor", "Ratio")
    large = sparse_market(1_000_000)
    compare(
        "1,000,000 values, 4 processes; floor: in memory",
        lambda: round_over_grpc(large, 4, _LARGE_ROUNDS),
        lambda: round_in_memory(large, _LARGE_ROUNDS),
    )
    small = load_market(shared_path("gpus"))
    compare(
        "`gpus`, a process for each node; floor: echo",
        lambda: round_over_grpc(small, "each", _SMALL_ROUNDS),
        lambda: typical_step(echo.round_times(message_sizes(), _BUYERS, _GOODS, _SMALL_ROUNDS)),
    )


if __name__ == "__main__":
    main()
