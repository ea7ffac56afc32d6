"""The standing result as the live page shows it and hands it out."""

import functools
import heapq
import json
from collections.abc import Mapping
from typing import Any

from coordinator.observer import wording
from coordinator.observer.digest import BuyerRow, Digest, Purchase
from coordinator.observer.history import Snapshot
from market_core.result import Result

_BUYERS, _GOODS, _PURCHASES = 200, 100, 8


@functools.lru_cache(maxsize=1)
def tables_of(result: Result, is_the_papers: bool) -> dict[str, Any]:
    """Who gets what, and the prices, for assets/live.js."""
    digest = Digest(result, None, is_the_papers)
    buyers, goods = digest.buyers(_BUYERS, _PURCHASES), digest.goods(_GOODS)
    rest = len(result.buyers) - len(buyers)
    prices = dict(zip(result.goods, result.prices.tolist(), strict=True))
    return {
        "publication": wording.publication(result),
        "has_whole": result.whole is not None,
        "buyers": [_buyer_cells(result, buyer, prices) for buyer in buyers],
        "more_buyers": f"And {rest:,} more, none spending more. The report can find any buyer." if rest else "",
        "goods": [[good.name, good.price, good.sold] for good in goods],
        "more_goods": f"And {len(result.goods) - len(goods):,} more, none dearer." * (len(result.goods) > len(goods)),
    }


@functools.lru_cache(maxsize=1)
def result_file(result: Result | None) -> bytes | None:
    return None if result is None else json.dumps(result.to_dict(), allow_nan=False).encode() + b"\n"


def report_file(snapshot: Snapshot) -> bytes | None:
    """Without the buyers' reasons even where the values are at hand, since the page has no login."""
    from coordinator.observer.report import report_html

    if snapshot.result is None:
        return None
    own_rounds = snapshot if snapshot.result_is_current else snapshot._replace(points=[], latest=None)
    return report_html(snapshot.result, own_rounds, None).encode()


def _buyer_cells(result: Result, buyer: BuyerRow, prices: Mapping[str, float]) -> dict[str, str]:
    name = result.buyers[buyer.position]
    tasks = f"; runs {_listed(buyer.tasks, buyer.task_count)}" if buyer.tasks else ""
    return {
        "name": buyer.name,
        "whole": "" if result.whole is None else _whole(result.whole[name], prices),
        "gets": _listed(buyer.purchases, buyer.purchase_count) + tasks,
        "spent": buyer.spent,
        "unsettled": wording.printable(result.unsettled.get(name, "")),
    }


def _whole(bundle: Mapping[str, float], prices: Mapping[str, float]) -> str:
    """Dearest first, like the shares beside it."""
    largest = heapq.nlargest(_PURCHASES, bundle, key=lambda good: bundle[good] * prices[good])
    return _listed(
        [Purchase(wording.label(good), wording.amount(bundle[good], wording.WHOLE_DIGITS)) for good in largest],
        len(bundle),
    )


def _listed(purchases: list[Purchase], count: int) -> str:
    rest = f" and {count - len(purchases):,} more" if count > len(purchases) else ""
    return (", ".join(f"{purchase.units} × {purchase.name}" for purchase in purchases) or "nothing") + rest
