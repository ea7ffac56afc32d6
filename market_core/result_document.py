"""A result as the content of result.json. docs/files.md describes each key."""

import math
from collections.abc import Iterator
from typing import Any

from market_core.fairness import Fairness
from market_core.result_columns import Amounts, ResultColumns

RESULT_FORMAT = 1


def document_of(result: ResultColumns) -> dict[str, Any]:
    goods = zip(result.goods, result.prices.tolist(), result.sold.tolist(), strict=True)
    audits = (result.fairness, result.whole_fairness)
    optional = {
        "reason": result.reason,
        "limits_bind": result.limits_bind,
        "unsettled": dict(result.unsettled),
        "missing_goods": list(result.missing_goods),
        "number": result.number,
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
        "goods": {name: {"price": price, "sold": sold} for name, price, sold in goods},
        "buyers": _buyers(result),
        **{key: list(map(_copied, periods)) for key, periods in schedules.items() if periods},
        "warnings": list(result.warnings),
    }


def _buyers(result: ResultColumns) -> dict[str, dict[str, Any]]:
    names, units = [result.goods[good] for good in result.unit_goods.tolist()], result.units.tolist()
    columns = (result.spent, result.kept, result.utilities, result.regrets, result.bounds[:-1], result.bounds[1:])
    buyers: dict[str, dict[str, Any]] = {
        name: {
            "spent": spent,
            "kept": kept,
            "utility": _known(utility),
            "regret": _known(regret),
            "allocation": dict(zip(names[start:end], units[start:end], strict=True)),
        }
        for name, spent, kept, utility, regret, start, end in zip(
            result.buyers, *(column.tolist() for column in columns), strict=True
        )
    }
    for key in "tasks", "whole", "whole_tasks":
        for name, amounts in (getattr(result, key) or {}).items():
            if name in buyers:
                buyers[name][key] = dict(amounts)
    for key in "fairness", "whole_fairness":
        if fairness := getattr(result, key):
            for entry, findings in zip(buyers.values(), _findings(fairness, result.buyers), strict=True):
                entry[key] = findings
    return buyers


def _findings(fairness: Fairness, buyers: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    beyond = None if fairness.envy_beyond_one_unit is None else iter(fairness.envy_beyond_one_unit.tolist())
    for gain, envy, envied in zip(
        fairness.gains.tolist(), fairness.envy.tolist(), fairness.envied.tolist(), strict=True
    ):
        findings: dict[str, Any] = {"gain": _known(gain), "envy": _known(envy)}
        if envied >= 0:
            findings["envied"] = buyers[envied]
        if beyond is not None:
            findings["envy_beyond_one_unit"] = _known(next(beyond))
        yield findings


def _copied(amounts: Amounts) -> dict[str, dict[str, float]]:
    return {buyer: dict(own) for buyer, own in amounts.items()}


def _known(number: float) -> float | None:
    return number if math.isfinite(number) else None
