"""The numbers by which the report's data refers to buyers, goods and tasks, so that it holds each name once."""

import numpy as np

from coordinator.observer.wording import printable
from market_core.arrays import Indices
from market_core.result import Result
from market_core.result_columns import Amounts


class Numbering:
    """A buyer's *place* is its rank in `listed`, which holds positions in the result. It is -1 for any other buyer.

    An *item* is a good or a task. The goods come first, in the result's order.
    """

    def __init__(self, result: Result, listed: Indices) -> None:
        self.listed = listed
        self.places = np.full(len(result.buyers), -1)
        self.places[listed] = np.arange(len(listed))
        self._result = result
        self._buyers = {result.buyers[position]: place for place, position in enumerate(listed.tolist())}
        self._goods = {name: position for position, name in enumerate(result.goods)}
        self._tasks: dict[str, int] = {}

    def place(self, buyer: str) -> int:
        return self._buyers.get(buyer, -1)

    def good(self, name: str) -> int:
        return self._goods[name]

    def task(self, name: str) -> int:
        return self._tasks.setdefault(name, len(self._goods) + len(self._tasks))

    def items_in(self, goods: Amounts, tasks: Amounts, buyer: str) -> list[tuple[int, float]]:
        """Each item of which this buyer has some, and its units."""
        held = [(self.task(name), units) for name, units in tasks.get(buyer, {}).items() if units]
        return held + [(self.good(name), units) for name, units in goods.get(buyer, {}).items() if units]

    def mention(self, position: int) -> int:
        """The number of a buyer that another's row names. It need not be listed itself."""
        return self._buyers.setdefault(self._result.buyers[position], len(self._buyers))

    def names(self) -> dict[str, list[str]]:
        """Of everything that has been given a number so far."""
        return {"buyers": [*map(printable, self._buyers)], "items": [*map(printable, [*self._goods, *self._tasks])]}
