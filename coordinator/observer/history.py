"""What the charts show: the latest results' prices, and ever fewer of the later rounds, as suits a log axis."""

import heapq
import math
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from coordinator.observer.trace_file import Row
from market_core.arrays import Floats, Indices
from market_core.measures.trace import Overview, Round
from market_core.result import Result

_SPACING = 1.01  # a kept round is this many times the one before, so a billion rounds leave under 2,000
_PRICED_RESULTS = 200
_FOLLOWED_GOODS = 200  # the dearest when first seen; the chart picks among them at the end


class Point(NamedTuple):
    row: Row
    columns: dict[str, int]  # where each followed good is in `prices`
    prices: Floats

    def price(self, good: str) -> float:
        return float(self.prices[self.columns[good]]) if good in self.columns else math.nan


class PublishedPrices(NamedTuple):
    number: int  # of the result
    published_at: datetime | None
    prices: dict[str, float]  # of its dearest goods


class Snapshot(NamedTuple):
    """What the observer knew at one moment."""

    points: list[Point]
    latest: Round | None
    overview: Overview | None
    result: Result | None
    result_is_current: bool  # no round has come since
    rounds_seen: int
    rounds_undone: int  # between the checkpoint that the result was made of, and the stop
    log_mn: float | None  # of the paper's bound, if the market is at hand
    is_the_papers: bool  # as far as the market and the rounds tell
    published: tuple[PublishedPrices, ...] = ()


class PriceHistory:
    def __init__(self) -> None:
        self.published: deque[PublishedPrices] = deque(maxlen=_PRICED_RESULTS)

    def lacking_before(self, number: int) -> range:
        last = self.published[-1].number if self.published else 0
        return range(max((last if last < number else 0) + 1, number - _PRICED_RESULTS + 1), number)

    def add(self, number: int, published_at: datetime | None, prices: Mapping[str, float]) -> None:
        if self.published and number <= self.published[-1].number:  # another market, or one that was restored
            self.published.clear()
        dearest = heapq.nlargest(_FOLLOWED_GOODS, prices, key=prices.__getitem__)
        self.published.append(PublishedPrices(number, published_at, {good: prices[good] for good in dearest}))


class History:
    def __init__(self) -> None:
        self.points: list[Point] = []  # the last is always the latest round
        self._goods: tuple[str, ...] | None = None
        self._followed: Indices = np.zeros(0, dtype=np.intp)
        self._columns: dict[str, int] = {}

    def forget_from(self, number: int) -> None:
        while self.points and self.points[-1].row["round"] >= number:
            self.points.pop()

    def add(self, round: Round, row: Row) -> None:
        self.forget_from(round.number)
        points = self.points
        if not points:
            self._goods = None
        elif len(points) > 1 and _is_needless(points[-1].row, points[-2].row):
            points.pop()  # it was kept only for being the latest
        if round.prices is None:
            points.append(Point(row, {}, np.zeros(0)))
            return
        if round.goods is not self._goods and round.goods != self._goods:
            self._followed = np.sort(np.argsort(-round.prices, kind="stable")[:_FOLLOWED_GOODS])
            self._columns = {round.goods[good]: column for column, good in enumerate(self._followed.tolist())}
        self._goods = round.goods
        points.append(Point(row, self._columns, round.prices[self._followed]))


def _is_needless(row: Row, row_before: Row) -> bool:
    return row["round"] < row_before["round"] * _SPACING and not row["finish_step"]
