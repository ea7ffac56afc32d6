"""What the live page shows at one moment, as plain data for assets/live.js."""

import math
from typing import Any

from coordinator.observer import wording
from coordinator.observer.charts import charts_of, results_chart
from coordinator.observer.history import Snapshot
from coordinator.observer.live_result import tables_of
from coordinator.observer.wording import measure, printable
from market_core.measures.trace import Overview

_NODES = 200  # rows; the least healthy come first


def live_state(snapshot: Snapshot) -> dict[str, Any]:
    overview, result = snapshot.overview, snapshot.result
    nodes = wording.all_nodes(overview) if overview else ()
    tolerance = overview.tolerance if overview else result.tolerance if result else math.nan
    return {
        **_heading(snapshot),
        "tiles": _tiles(snapshot),
        **charts_of(snapshot, tolerance),
        "warnings": [printable(warning) for warning in overview.warnings] if overview else [],
        "periods": wording.periods_in_words(overview) if overview else "",
        "result": result and tables_of(result, snapshot.is_the_papers),
        "results": results_chart(snapshot) if overview and overview.live else {"rounds": [], "charts": []},
        "events": [(wording.moment(event.at), printable(event.text)) for event in overview.events[::-1]]
        if overview
        else [],
        "tallies": _tallies(overview),
        "nodes": [wording.node_cells(node) for node in wording.worst_first(nodes)[:_NODES]],
        "more_nodes": max(len(nodes) - _NODES, 0),
    }


def _tallies(overview: Overview | None) -> str:
    if overview is not None and overview.state == "finished" and not overview.nodes:
        return "The market's processes have exited."
    nodes = wording.all_nodes(overview) if overview else ()
    return " ".join(f"{wording.health_of(nodes, role)}." for role in wording.ROLES) if nodes else ""


def _heading(snapshot: Snapshot) -> dict[str, str]:
    overview, result, latest = snapshot.overview, snapshot.result, snapshot.latest
    if result is not None and snapshot.result_is_current:
        verdict = f"{wording.verdict(result, snapshot.is_the_papers)} {wording.rule_in_words(result)}".rstrip()
        return {"state": str(result.status), "headline": wording.headline(result), "verdict": verdict}
    state = printable(overview.state) if overview else "clearing" if latest else "waiting"
    headline = f"Round {latest.number:,}" if latest else "No round yet"
    if overview is None:
        verdict = "" if latest else "Waiting for the coordinator"
    else:
        opening = f"Method {printable(overview.method)}, tolerance" if overview.method else "Tolerance"
        verdict = wording.waiting(overview) or f"{opening} {overview.tolerance:g}."
    return {"state": state, "headline": headline, "verdict": verdict}


def _tiles(snapshot: Snapshot) -> list[tuple[str, str]]:
    if (latest := snapshot.latest) is None:
        return []
    tiles = [
        ("Buyers counted", f"{latest.counted:,} of {latest.buyer_count:,}"),
        ("Goods", f"{len(latest.goods):,}"),
        ("Time", wording.duration(latest.seconds)),
        ("Regret", measure(latest.figures.regret)),
        ("Misspend", measure(latest.figures.misspend)),
        ("Gap", measure(latest.figures.gap)),
    ]
    if snapshot.overview is not None and snapshot.overview.live:
        tiles.append(("Results", f"{snapshot.overview.result_number:,}"))
    return tiles
