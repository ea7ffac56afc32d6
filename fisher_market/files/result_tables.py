"""The CSV files of a result."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from market_core.arrays import owners_of
from market_core.result import Result
from market_core.result_columns import Amounts

_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@－＝＋＠])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')  # some locales split at ";"


class ResultTable(NamedTuple):
    name: str
    header: str
    field: str | None  # of the result, without which it is not written
    lines: Callable[[Result], Iterable[str]]


def tables_of(result: Result) -> list[ResultTable]:
    return [table for table in TABLES if table.field is None or getattr(result, table.field)]


def csv_cell(name: str) -> str:
    """A name as a CSV cell. An apostrophe keeps a spreadsheet from running it as a formula."""
    text = f"'{name}" if _FORMULA.match(name) else name
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _price_lines(result: Result) -> Iterator[str]:
    for good, price, sold in zip(result.goods, result.prices.tolist(), result.sold.tolist(), strict=True):
        yield f"{csv_cell(good)},{price!r},{sold!r}\n"


def _allocation_lines(result: Result) -> Iterator[str]:
    buyers, goods = list(map(csv_cell, result.buyers)), list(map(csv_cell, result.goods))
    money = result.units * result.prices[result.unit_goods]
    columns = owners_of(result.bounds), result.unit_goods, result.units, money
    for buyer, good, units, spent in zip(*(column.tolist() for column in columns), strict=True):
        yield f"{buyers[buyer]},{goods[good]},{units!r},{spent!r}\n"


def _amount_lines(amounts: Amounts, cell: Callable[[str], str] = csv_cell) -> Iterator[str]:
    return (f"{cell(buyer)},{cell(name)},{units!r}\n" for buyer, own in amounts.items() for name, units in own.items())


def _period_lines(periods: Sequence[Amounts]) -> Iterator[str]:
    cell = cache(csv_cell)
    return (f"{number},{line}" for number, amounts in enumerate(periods, 1) for line in _amount_lines(amounts, cell))


def _fairness_lines(result: Result) -> Iterator[str]:
    buyers = [*map(csv_cell, result.buyers), ""]
    for allocation, fairness in ("fractional", result.fairness), ("whole", result.whole_fairness):
        if fairness is not None:
            beyond = fairness.envy_beyond_one_unit
            columns = fairness.gains, fairness.envy, fairness.gains * math.nan if beyond is None else beyond
            figures = (["" if math.isnan(figure) else repr(figure) for figure in column.tolist()] for column in columns)
            for buyer, envied, gain, envy, rest in zip(buyers[:-1], fairness.envied.tolist(), *figures, strict=True):
                yield f"{buyer},{allocation},{gain},{envy},{buyers[envied]},{rest}\n"


TABLES = (
    ResultTable("prices.csv", "good,price,sold", None, _price_lines),
    ResultTable("allocation.csv", "buyer,good,units,spent", None, _allocation_lines),
    ResultTable("tasks.csv", "buyer,task,units", "tasks", lambda result: _amount_lines(result.tasks)),
    ResultTable("whole.csv", "buyer,good,units", "whole", lambda result: _amount_lines(result.whole or {})),
    ResultTable("whole_tasks.csv", "buyer,task,units", "whole_tasks", lambda result: _amount_lines(result.whole_tasks)),
    ResultTable("schedule.csv", "period,buyer,good,units", "schedule", lambda result: _period_lines(result.schedule)),
    ResultTable(
        "schedule_tasks.csv",
        "period,buyer,task,units",
        "schedule_tasks",
        lambda result: _period_lines(result.schedule_tasks),
    ),
    ResultTable("fairness.csv", "buyer,allocation,gain,envy,envied,envy_beyond_one_unit", "fairness", _fairness_lines),
)
