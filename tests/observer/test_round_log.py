"""What the coordinator keeps of recent rounds, for observers that lag."""

from coordinator.storage.round_log import RoundLog
from market_wire.v1.coordinator_pb2 import ClosedRound

GOODS = ("good",)


def kept_after(rounds, price_bytes):
    round_log, kept = RoundLog(GOODS, is_durable=False), []
    for number in range(rounds):
        round_log.add(ClosedRound(epoch=1, round=number, prices=bytes(price_bytes)), GOODS)
    while batch := round_log.batch_after((1, kept[-1].round if kept else -1), stored_rounds=lambda *_: [])[1]:
        kept += batch
    return kept


def test_a_large_market_s_old_rounds_lose_their_prices_but_not_their_figures():
    kept = kept_after(30, 2**20)
    assert [closed.round for closed in kept] == list(range(30))
    assert [bool(closed.prices) for closed in kept] == [False] * 23 + [True] * 7


def test_a_long_run_keeps_its_latest_rounds():
    for price_bytes, with_prices in ((8, 5_000), (4_084, 2_048)):
        kept = kept_after(6_000, price_bytes)
        assert [closed.round for closed in kept] == list(range(1_000, 6_000))
        assert abs(sum(bool(closed.prices) for closed in kept) - with_prices) <= 5
