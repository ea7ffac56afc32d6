"""Tables of pairs and the carryover, to and from their stored messages."""

from coordinator.storage.records import Carryover
from market_core.pair_table import PairTable
from market_wire.packing import pack_floats, pack_indices, unpack_floats, unpack_indices
from market_wire.times import period_in, period_message
from market_wire.v1 import stored_pb2


def table_message(table: PairTable) -> stored_pb2.PairTable:
    return stored_pb2.PairTable(
        buyers=table.buyers,
        goods=table.goods,
        pair_buyers=pack_indices(table.pair_buyers),
        pair_goods=pack_indices(table.pair_goods),
        amounts=pack_floats(table.amounts.ravel()),
        width=table.amounts.shape[1],
    )


def table_of(message: stored_pb2.PairTable) -> PairTable:
    buyers = unpack_indices(message.pair_buyers, "buyers", len(message.buyers))
    goods = unpack_indices(message.pair_goods, "goods", len(message.goods))
    amounts = unpack_floats(message.amounts, len(buyers) * message.width, "amounts").reshape(-1, message.width)
    return PairTable(tuple(message.buyers[:]), tuple(message.goods[:]), buyers, goods, amounts)


def carryover_message(carryover: Carryover) -> stored_pb2.Carryover:
    return stored_pb2.Carryover(
        period=period_message(carryover.period),
        period_count=carryover.period_count,
        missed_periods=carryover.missed_periods,
        remainders=table_message(carryover.remainders),
    )


def carryover_of(message: stored_pb2.Carryover) -> Carryover:
    return Carryover(period_in(message), message.period_count, message.missed_periods, table_of(message.remainders))
