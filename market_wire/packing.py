"""Arrays to and from the `bytes` fields of messages, which encode some fifty times faster than repeated ones."""

import numpy as np
from grpc import StatusCode

from market_core.arrays import Floats, Indices
from market_core.buyers.reports import Reports
from market_core.dynamics.changes import Changes
from market_wire.refusal import Refusal
from market_wire.v1.good_pb2 import TradeRequest

_FLOAT, _INDEX = np.dtype("<f8"), np.dtype("<u4")


def pack_floats(numbers: Floats) -> bytes:
    return numbers.astype(_FLOAT, copy=False).tobytes()


def unpack_floats(packed: bytes, count: int, what: str) -> Floats:
    """A read-only view of exactly `count` numbers."""
    if len(packed) != count * _FLOAT.itemsize:
        raise Refusal(StatusCode.INVALID_ARGUMENT, f"{what}: expected {count} float64, but got {len(packed)} bytes")
    return np.frombuffer(packed, _FLOAT)


def pack_indices(indices: Indices) -> bytes:
    return indices.astype(_INDEX).tobytes()


def unpack_indices(packed: bytes, what: str, below: int = 2**32) -> Indices:
    if len(packed) % _INDEX.itemsize:
        raise Refusal(StatusCode.INVALID_ARGUMENT, f"{what}: {len(packed)} bytes are not a whole number of uint32")
    indices = np.frombuffer(packed, _INDEX).astype(np.intp)
    if len(indices) and indices.max() >= below:
        raise Refusal(StatusCode.INVALID_ARGUMENT, f"{what}: {indices.max()} is not below {below}")
    return indices


def pack_changes(changes: Changes) -> tuple[bytes, bytes]:
    """The amounts and their places."""
    return pack_floats(changes.amounts), b"" if changes.places is None else pack_indices(changes.places)


def unpack_changes(amounts: bytes, places: bytes, count: int, fields: tuple[str, str]) -> Changes:
    """To `count` amounts. An error names one of the two `fields`."""
    if not places:
        return Changes(unpack_floats(amounts, count, fields[0]))
    changed = unpack_indices(places, fields[1], count)
    return Changes(unpack_floats(amounts, len(changed), fields[0]), changed)


def unpack_bids(request: TradeRequest, pair_count: int) -> Changes | None:
    """None for a pass."""
    bids = request.bids  # each reading copies them
    return unpack_changes(bids, request.changed_pairs, pair_count, ("bids", "changed_pairs")) if bids else None


def pack_reports(reports: Reports) -> bytes:
    return pack_floats(np.concatenate(reports))


def unpack_reports(packed: bytes, buyer_count: int) -> Floats:
    """A row for each field of `Reports`."""
    rows = len(Reports._fields)
    return unpack_floats(packed, rows * buyer_count, "report").reshape(rows, buyer_count)
