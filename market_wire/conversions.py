"""Results, rounds, usage and the status, to and from their messages."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, fields, replace
from itertools import groupby, zip_longest
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from market_core.arrays import Floats, bounds_of
from market_core.buyers.holding import Rule
from market_core.measures.figures import Figures
from market_core.measures.trace import Event, Node, Overview, Round
from market_core.result import Result, Status
from market_core.result_columns import whole_by_name, whole_column
from market_core.usage import Usage, UsageRow
from market_wire.finish import finish_step_of
from market_wire.packing import unpack_floats
from market_wire.times import period_in, period_message, time_in, time_of, timestamp
from market_wire.v1 import common_pb2, coordinator_pb2, result_pb2

# A page's share of each column. With 10 columns of numbers, 6 of text at up to 4 bytes a character and half a one
# of tasks, a page stays under the 4 MiB that clients accept by default.
_PAGE_NUMBERS, _PAGE_CHARACTERS = 10_000, 125_000
_ROW_OVERHEAD = 4  # the tags and lengths around a row of text, counted in such characters
_Row = TypeVar("_Row")
_TaskRow = tuple[str, str, float]  # a buyer, one of its tasks, and the units
TaskUnits = Mapping[str, Mapping[str, float]]  # by buyer, and then by task

_STATUSES = {
    Status.CONVERGED: result_pb2.RESULT_STATUS_CONVERGED,
    Status.PARTIAL: result_pb2.RESULT_STATUS_PARTIAL,
    Status.STOPPED: result_pb2.RESULT_STATUS_STOPPED,
}
_FIGURES = ("tolerance", "regret", "misspend", "gap", "phi")
_SCALARS = (
    "number",
    "reason",
    "method",
    "rounds",
    "seconds",
    "revision",
    "rule",
    "limits_bind",
    "carries_over",
    *_FIGURES,
)
_TEXTS = ("goods", "buyers", "missing_goods", "warnings")
_NUMBERS = ("prices", "sold", "spent", "kept", "utilities", "regrets", "units")
_MAPS = ("unsettled", "value_revisions")
_CONVERTED_STATUS_FIELDS = ("figures", "nodes", "unjoined", "period", "certificate_expiry", "warnings", "events")
_PLAIN_STATUS_FIELDS = [field.name for field in fields(Overview) if field.name not in _CONVERTED_STATUS_FIELDS]


def status_number(status: Status) -> "result_pb2.ResultStatus.ValueType":
    return _STATUSES[status]


def status_of(number: int) -> Status:
    return next((status for status, known in _STATUSES.items() if known == number), Status.STOPPED)


def result_pages(result: Result) -> Iterator[result_pb2.Result]:
    numbers = {name: getattr(result, name) for name in (*_NUMBERS, "unit_goods")}
    numbers["bundle_sizes"] = np.diff(result.bounds)
    if result.carries_over:
        numbers["whole_units"] = whole_column(result)
    columns: dict[str, Iterator[Any]] = {name: _pages_of_numbers(column) for name, column in numbers.items()}
    columns |= {name: _pages_of_text(getattr(result, name), len) for name in _TEXTS}
    columns |= {name: map(dict, _pages_of_text(getattr(result, name).items(), _entry_length)) for name in _MAPS}
    columns |= {name: iter([getattr(result, name)]) for name in _SCALARS}
    columns["tasks"] = map(_tasks_messages, _pages_of_text(_task_rows(result.tasks), _task_length))
    columns["status"] = iter([status_number(result.status)])
    columns["published_at"] = iter([timestamp(result.published_at)])
    columns["period"] = iter([period_message(result.period)])
    for page in zip_longest(*columns.values()):
        yield result_pb2.Result(**dict(zip(columns, page, strict=True)))


def _pages_of_numbers(column: Floats) -> Iterator[list[float]]:
    return (column[start : start + _PAGE_NUMBERS].tolist() for start in range(0, len(column), _PAGE_NUMBERS))


def _pages_of_text(rows: Iterable[_Row], length_of: Callable[[_Row], int]) -> Iterator[list[_Row]]:
    page: list[_Row] = []
    room = _PAGE_CHARACTERS
    for row in rows:
        size = length_of(row) + _ROW_OVERHEAD
        if size > room and page:
            yield page
            page, room = [], _PAGE_CHARACTERS
        page.append(row)
        room -= size
    yield page


def _entry_length(entry: tuple[str, object]) -> int:
    return len(entry[0]) + len(str(entry[1]))


def tasks_messages(tasks: TaskUnits) -> list[result_pb2.BuyerTasks]:
    return _tasks_messages(_task_rows(tasks))


def tasks_of(messages: Iterable[result_pb2.BuyerTasks]) -> TaskUnits:
    tasks: dict[str, dict[str, float]] = {}
    for message in messages:
        tasks.setdefault(message.buyer, {}).update(zip(message.tasks, message.units, strict=True))
    return tasks


def _task_rows(tasks: TaskUnits) -> Iterator[_TaskRow]:
    """A buyer that runs no task has one row, without a task's name."""
    return ((buyer, task, units) for buyer, own in tasks.items() for task, units in (own or {"": 0.0}).items())


def _task_length(row: _TaskRow) -> int:
    return 2 * (len(row[0]) + len(row[1]) + _ROW_OVERHEAD)


def _tasks_messages(rows: Iterable[_TaskRow]) -> list[result_pb2.BuyerTasks]:
    messages = []
    for buyer, own in groupby(rows, itemgetter(0)):
        units = {task: amount for _, task, amount in own if task}
        messages.append(result_pb2.BuyerTasks(buyer=buyer, tasks=units.keys(), units=units.values()))
    return messages


def result_of(message: result_pb2.Result) -> Result:
    """From all of a result's pages, merged."""
    content: dict[str, Any] = {name: getattr(message, name) for name in _SCALARS}
    content |= {name: tuple(getattr(message, name)[:]) for name in _TEXTS}
    content |= {name: np.array(getattr(message, name)[:], dtype=np.float64) for name in _NUMBERS}
    content |= {name: dict(sorted(getattr(message, name).items())) for name in _MAPS}
    content |= {"rule": message.rule or Rule.NASH.value, "tasks": tasks_of(message.tasks)}
    result = Result(
        status=status_of(message.status),
        bounds=bounds_of(np.array(message.bundle_sizes[:], dtype=np.intp)),
        unit_goods=np.array(message.unit_goods[:], dtype=np.intp),
        published_at=time_in(message, "published_at"),
        period=period_in(message),
        **content,
    )
    if result.carries_over:
        return replace(result, whole=whole_by_name(result, np.array(message.whole_units[:])))
    return result


def usage_pages(usage: Usage) -> Iterator[coordinator_pb2.GetUsageResponse]:
    yield coordinator_pb2.GetUsageResponse(
        since=timestamp(usage.since), until=timestamp(usage.until), hours=usage.hours, warnings=usage.warnings
    )
    for rows in _pages_of_text(usage.rows, lambda row: len(row.buyer) + len(row.good)):
        yield coordinator_pb2.GetUsageResponse(rows=[coordinator_pb2.UsageRow(**vars(row)) for row in rows])


def usage_of(message: coordinator_pb2.GetUsageResponse) -> Usage:
    """From all of its pages, merged."""
    rows = tuple(
        UsageRow(
            row.buyer,
            row.good,
            row.unit_hours,
            row.whole_unit_hours if row.HasField("whole_unit_hours") else None,
            row.spent,
        )
        for row in message.rows
    )
    return Usage(time_of(message.since), time_of(message.until), message.hours, rows, tuple(message.warnings))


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
        finish_step=finish_step_of(message.finish_step),
        is_the_papers=not message.beyond_the_paper,
        prices=unpack_floats(prices, len(goods), "prices") if (prices := message.prices) else None,
    )


def status_message(overview: Overview) -> coordinator_pb2.Status:
    return coordinator_pb2.Status(
        figures=figures_message(overview.figures) if overview.figures else None,
        nodes=[coordinator_pb2.NodeStatus(**asdict(node)) for node in overview.nodes],
        unjoined=[coordinator_pb2.NodeStatus(**asdict(node)) for node in overview.unjoined],
        period=period_message(overview.period),
        certificate_expiry=timestamp(overview.certificate_expiry),
        warnings=overview.warnings,
        events=[coordinator_pb2.Event(at=timestamp(event.at), text=event.text) for event in overview.events],
        **{name: getattr(overview, name) for name in _PLAIN_STATUS_FIELDS},
    )


def overview_of(message: coordinator_pb2.Status) -> Overview:
    return Overview(
        figures=figures_of(message.figures) if message.HasField("figures") else None,
        nodes=tuple(map(_node_of, message.nodes)),
        unjoined=tuple(map(_node_of, message.unjoined)),
        period=period_in(message),
        certificate_expiry=time_in(message, "certificate_expiry"),
        warnings=tuple(message.warnings),
        events=tuple(Event(time_of(event.at), event.text) for event in message.events),
        **{name: getattr(message, name) for name in _PLAIN_STATUS_FIELDS},
    )


def _node_of(message: coordinator_pb2.NodeStatus) -> Node:
    return Node(message.role, tuple(message.names), message.count, message.health, message.address, message.detail)
