"""What the report can look up about each buyer and good, as data for assets/buyers.js and assets/goods.js."""

import numpy as np

from coordinator.observer.columns import Columns, RowsByBuyer, columns, rounded
from coordinator.observer.digest import Digest
from coordinator.observer.numbering import Numbering
from coordinator.observer.wording import WHOLE_DIGITS, change
from market_core.arrays import Floats, Indices, owners_of
from market_core.fairness import Fairness
from market_core.result_columns import Amounts

_MOST_HOLDINGS = 300_000


def buyers_of(digest: Digest, numbering: Numbering) -> Columns:
    """Their money and utility, their `fractional` units, and any `whole` units."""
    result, listed = digest.result, numbering.listed
    spent, kept, utilities = digest.buyer_figures
    data = {
        "count": len(listed),
        "figures": columns(spent=spent[listed], kept=_unless_zero(kept[listed]), utility=utilities[listed]),
        "fractional": _fractional(digest, numbering) | _audit(result.fairness, numbering),
    }
    if result.whole is not None:
        places, items, units = _entries(result.whole, result.whole_tasks, numbering)
        holdings = _holdings(places, items, rounded(units, WHOLE_DIGITS), digest.prices)
        data["whole"] = holdings | _audit(result.whole_fairness, numbering)
    return data


def goods_of(digest: Digest, order: list[int]) -> Columns:
    """`whole` is how many units the whole allocation hands out."""
    result, (prices, reserves, sold, unsold) = digest.result, digest.good_figures
    optional = {"reserve": _unless_zero(reserves), "unsold": _unless_zero(unsold)}
    if result.whole is not None:
        handed_out = dict.fromkeys(result.goods, 0.0)
        for bundle in result.whole.values():
            for good, units in bundle.items():
                handed_out[good] += units
        optional["whole"] = rounded(np.array([*handed_out.values()]), WHOLE_DIGITS)
    return {"order": order, "figures": columns(price=prices, sold=sold, buyers=digest.buyer_counts, **optional)}


def _fractional(digest: Digest, numbering: Numbering) -> Columns:
    result, real = digest.result, digest.real
    places, items, units = _entries({}, digest.tasks, numbering)
    places = np.append(places, numbering.places[owners_of(result.bounds)[real]])
    items, units = np.append(items, result.unit_goods[real]), np.append(units, result.units[real])
    return _holdings(places, items, digest.rounded_units(units), digest.prices)


def _entries(goods: Amounts, tasks: Amounts, numbering: Numbering) -> tuple[Indices, Indices, Floats]:
    """The buyer's place, the item and the units of each amount."""
    entries = [
        (numbering.place(buyer), *held)
        for buyer in {**goods, **tasks}
        for held in numbering.items_in(goods, tasks, buyer)
    ]
    places, items, units = np.array(entries, dtype=float).reshape(-1, 3).T
    return places.astype(np.intp), items.astype(np.intp), units


def _holdings(places: Indices, items: Indices, units: Floats, prices: Floats) -> Columns:
    """Each buyer's tasks, most units first, and then its goods, most money first."""
    sizes = units * np.append(prices, 1.0)[np.minimum(items, len(prices))]
    chosen = RowsByBuyer(places, [items < len(prices), -sizes], _MOST_HOLDINGS, _MOST_HOLDINGS)
    return {"holdings": chosen.table(item=items[chosen.rows], units=units[chosen.rows])}


def _audit(fairness: Fairness | None, numbering: Numbering) -> Columns:
    if fairness is None:
        return {}
    listed, beyond = numbering.listed, fairness.envy_beyond_one_unit
    envied = [numbering.mention(other) if other >= 0 else -1 for other in fairness.envied[listed].tolist()]
    audit = {"gain": _worded(fairness.gains[listed]), "envy": _worded(fairness.envy[listed], ""), "envied": envied}
    return {"audit": audit if beyond is None else audit | {"beyond": _worded(beyond[listed], "")}}


def _worded(changes: Floats, zero: str = "0%") -> list[str]:
    """Few of them differ once they are rounded, so each is put into words once."""
    distinct, which = np.unique(rounded(changes, 4), return_inverse=True)
    words = [change(number) if number else zero for number in distinct.tolist()]
    return [words[index] for index in which.tolist()]


def _unless_zero(numbers: Floats) -> Floats:
    return np.where(numbers == 0, np.nan, numbers)
