"""The part of a result that a buyer may see."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from market_core.arrays import bounds_of, members_of
from market_core.result import Result


def restricted(result: Result, buyers: Collection[str], declared_goods: Collection[str]) -> Result:
    """These buyers' own rows, and the prices of the goods that they declared or got."""
    wanted = set(buyers)
    rows = np.array([row for row, name in enumerate(result.buyers) if name in wanted], dtype=np.intp)
    entries = members_of(result.bounds, rows)
    shown = np.array([good in declared_goods for good in result.goods], dtype=bool)
    shown[result.unit_goods[entries]] = True
    return replace(
        result,
        goods=tuple(result.goods[good] for good in np.flatnonzero(shown)),
        prices=result.prices[shown],
        sold=result.sold[shown],
        buyers=tuple(result.buyers[row] for row in rows),
        spent=result.spent[rows],
        kept=result.kept[rows],
        utilities=result.utilities[rows],
        regrets=result.regrets[rows],
        bounds=bounds_of(np.diff(result.bounds)[rows]),
        unit_goods=(np.cumsum(shown) - 1)[result.unit_goods[entries]],
        units=result.units[entries],
        unsettled={name: why for name, why in result.unsettled.items() if name in wanted},
        value_revisions={name: revision for name, revision in result.value_revisions.items() if name in wanted},
        tasks={name: units for name, units in result.tasks.items() if name in wanted},
        whole=None if result.whole is None else {name: own for name, own in result.whole.items() if name in wanted},
        warnings=(),
        missing_goods=tuple(good for good in result.missing_goods if good in declared_goods),
    )
