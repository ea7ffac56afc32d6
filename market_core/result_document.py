"""A result as the content of result.json. docs/files.md describes each key.

Goods and buyers are described by column, so that a large result can be written without a dict for each of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from market_core.arrays import Floats, Indices
from market_core.fairness import Fairness
from market_core.period import iso_time, period_document
from market_core.result_columns import Amounts, ResultColumns

RESULT_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Allocations:
    """Compressed rows: row i has units[k] of the good names[goods[k]], for bounds[i] <= k < bounds[i + 1]."""

    names: Sequence[str]
    bounds: Indices
    goods: Indices
    units: Floats

    def of_rows(self, rows: slice) -> tuple[list[str], Floats, list[int]]:
        """These rows' goods and units, one row after another, and their bounds among them."""
        bounds = self.bounds[rows.start : rows.stop + 1]
        cells = slice(bounds[0], bounds[-1])
        names = [self.names[good] for good in self.goods[cells].tolist()]
        return names, self.units[cells], (bounds - bounds[0]).tolist()


# What each row has under one key. In an array, a number that is not finite is unknown. In a list, None leaves the key
# out of that row, so a list is never the first of its fields.
Field: TypeAlias = "Floats | Allocations | list[Any] | dict[str, Field]"


@dataclass(frozen=True, eq=False)
class Section:
    """Stands for a mapping from each name to its row of the fields."""

    names: Sequence[str]
    fields: dict[str, Field]

    def to_dict(self) -> dict[str, Any]:
        return dict(zip(self.names, _rows(self.fields, len(self.names)), strict=True))


def document_of(result: ResultColumns) -> dict[str, Any]:
    return {key: part.to_dict() if isinstance(part, Section) else part for key, part in outline_of(result).items()}


def outline_of(result: ResultColumns) -> dict[str, Any]:
    """The document, with a `Section` in place of the goods and of the buyers."""
    audits = (result.fairness, result.whole_fairness)
    optional = {
        "reason": result.reason,
        "limits_bind": result.limits_bind,
        "unsettled": dict(result.unsettled),
        "missing_goods": list(result.missing_goods),
        "number": result.number,
        "published_at": result.published_at and iso_time(result.published_at),
        "period": result.period and period_document(result.period),
        "carries_over": result.carries_over,
        "revision": result.revision,
        "value_revisions": dict(result.value_revisions),
        "left_out_of_audit": [audit.left_out for audit in audits if audit and audit.left_out],
    }
    schedules = {"schedule": result.schedule, "schedule_tasks": result.schedule_tasks}
    return {
        "format": RESULT_FORMAT,
        "status": str(result.status),
        "method": result.method,
        "rule": result.rule,
        "rounds": result.rounds,
        **{key: _known(getattr(result, key)) for key in ("seconds", "tolerance", "regret", "misspend", "gap", "phi")},
        **{key: value for key, value in optional.items() if value},
        **({} if result.lottery is None else {"lottery": result.lottery}),
        "goods": Section(result.goods, {"price": result.prices, "sold": result.sold}),
        "buyers": Section(result.buyers, _buyers(result)),
        **{key: list(map(_copied, periods)) for key, periods in schedules.items() if periods},
        "warnings": list(result.warnings),
    }


def _buyers(result: ResultColumns) -> dict[str, Field]:
    fields: dict[str, Field] = {
        "spent": result.spent,
        "kept": result.kept,
        "utility": result.utilities,
        "regret": result.regrets,
        "allocation": Allocations(result.goods, result.bounds, result.unit_goods, result.units),
    }
    for key in "tasks", "whole", "whole_tasks":
        if amounts := getattr(result, key):
            fields[key] = [dict(amounts[name]) if name in amounts else None for name in result.buyers]
    for key in "fairness", "whole_fairness":
        if fairness := getattr(result, key):
            fields[key] = _findings(fairness, result.buyers)
    return fields


def _findings(fairness: Fairness, buyers: tuple[str, ...]) -> dict[str, Field]:
    fields: dict[str, Field] = {"gain": fairness.gains, "envy": fairness.envy}
    if (fairness.envied >= 0).any():
        fields["envied"] = [buyers[other] if other >= 0 else None for other in fairness.envied.tolist()]
    if fairness.envy_beyond_one_unit is not None:
        fields["envy_beyond_one_unit"] = fairness.envy_beyond_one_unit
    return fields


def _rows(field: Field, count: int) -> list[Any]:
    if isinstance(field, list):
        return field
    if isinstance(field, Allocations):
        names, units, bounds = field.of_rows(slice(0, count))
        amounts = _rows(units, len(units))
        return [dict(zip(names[start:end], amounts[start:end], strict=True)) for start, end in pairwise(bounds)]
    if isinstance(field, dict):
        rows: list[dict[str, Any]] = [{} for _ in range(count)]
        for key, inner in field.items():
            is_optional = isinstance(inner, list)
            for row, entry in zip(rows, _rows(inner, count), strict=True):
                if entry is not None or not is_optional:
                    row[key] = entry
        return rows
    return field.tolist() if np.isfinite(field).all() else list(map(_known, field.tolist()))


def _copied(amounts: Amounts) -> dict[str, dict[str, float]]:
    return {buyer: dict(own) for buyer, own in amounts.items()}


def _known(number: float) -> float | None:
    return number if math.isfinite(number) else None
