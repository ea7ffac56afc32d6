"""Results, rounds and the status, to and from their messages."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from itertools import count, islice
from typing import Any

import numpy as np

from market_core.arrays import bounds_of
from market_core.figures import Figures
from market_core.result import Result, Status
from market_core.trace import Node, Overview, Round
from market_wire.packing import unpack_floats
from market_wire.v1 import common_pb2, coordinator_pb2, result_pb2

_PAGE_ROWS = 10_000  # keeps a page under the 4 MiB that clients accept by default

_STATUSES = {
    Status.CONVERGED: result_pb2.RESULT_STATUS_CONVERGED,
    Status.PARTIAL: result_pb2.RESULT_STATUS_PARTIAL,
    Status.STOPPED: result_pb2.RESULT_STATUS_STOPPED,
}
_SCALARS = (
    "number",
    "reason",
    "method",
    "rounds",
    "seconds",
    "tolerance",
    "regret",
    "misspend",
    "gap",
    "phi",
    "revision",
)
_TEXTS = ("goods", "buyers", "missing_goods", "warnings")
_NUMBERS = ("prices", "sold", "spent", "kept", "utilities", "regrets", "units")
_MAPS = ("unsettled", "value_revisions")
_PLAIN_STATUS_FIELDS = [field.name for field in fields(Overview) if field.name not in ("figures", "nodes")]


def status_number(status: Status) -> "result_pb2.ResultStatus.ValueType":
    return _STATUSES[status]


def status_of(number: int) -> Status:
    return next((status for status, known in _STATUSES.items() if known == number), Status.STOPPED)


def result_pages(result: Result) -> Iterator[result_pb2.Result]:
    columns = {name: getattr(result, name) for name in (*_NUMBERS, "unit_goods")}
    columns["bundle_sizes"] = np.diff(result.bounds)
    entries = {name: iter(getattr(result, name).items()) for name in _MAPS}
    for start in count(0, _PAGE_ROWS):
        rows = slice(start, start + _PAGE_ROWS)
        content = {name: column[rows].tolist() for name, column in columns.items()}
        content |= {name: getattr(result, name)[rows] for name in _TEXTS}
        content |= {name: dict(islice(items, _PAGE_ROWS)) for name, items in entries.items()}
        if start == 0:
            content |= {name: getattr(result, name) for name in _SCALARS} | {"status": status_number(result.status)}
        elif not any(content.values()):
            return
        yield result_pb2.Result(**content)


def result_of(message: result_pb2.Result) -> Result:
    """From all of a result's pages, merged."""
    content: dict[str, Any] = {name: getattr(message, name) for name in _SCALARS}
    content |= {name: tuple(getattr(message, name)[:]) for name in _TEXTS}
    content |= {name: np.array(getattr(message, name)[:], dtype=np.float64) for name in _NUMBERS}
    content |= {name: dict(sorted(getattr(message, name).items())) for name in _MAPS}
    return Result(
        status=status_of(message.status),
        bounds=bounds_of(np.array(message.bundle_sizes[:], dtype=np.intp)),
        unit_goods=np.array(message.unit_goods[:], dtype=np.intp),
        **content,
    )


def figures_message(figures: Figures) -> common_pb2.Figures:
    return common_pb2.Figures(**vars(figures))


def figures_of(message: common_pb2.Figures) -> Figures:
    return Figures(*(getattr(message, field.name) for field in fields(Figures)))


def round_of(message: coordinator_pb2.ClosedRound, goods: tuple[str, ...]) -> Round:
    return Round(
        number=message.round,
        epoch=message.epoch,
        seconds=message.seconds,
        figures=figures_of(message.figures),
        price_movement=message.price_movement,
        counted=message.counted,
        buyer_count=message.buyer_count,
        goods=goods,
        prices=unpack_floats(prices, len(goods), "prices") if (prices := message.prices) else None,
    )


def status_message(overview: Overview) -> coordinator_pb2.Status:
    return coordinator_pb2.Status(
        figures=figures_message(overview.figures) if overview.figures else None,
        nodes=[coordinator_pb2.NodeStatus(**asdict(node)) for node in overview.nodes],
        **{name: getattr(overview, name) for name in _PLAIN_STATUS_FIELDS},
    )


def overview_of(message: coordinator_pb2.Status) -> Overview:
    return Overview(
        figures=figures_of(message.figures) if message.HasField("figures") else None,
        nodes=tuple(
            Node(node.role, tuple(node.names), node.count, node.health, node.address, node.detail)
            for node in message.nodes
        ),
        **{name: getattr(message, name) for name in _PLAIN_STATUS_FIELDS},
    )
