"""Whole units beside fairpyx on the course markets, and their cost beside that of solving."""

import json
import subprocess
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.common import row, shared_path, table, timed
from fisher_market import load_market, solve
from market_core.audit import audited
from market_core.generators import GENERATORS
from market_core.whole.request import WholeUnits

_PEER = [Path(__file__).parent.parent / ".venv-fairpyx/bin/python", Path(__file__).with_name("fairpyx_peer.py")]
_PERIODS = 24


def beside_fairpyx():
    table("Market", "Method", "Nash welfare", "With nothing", "Envious", "By over a seat", "Seats filled", "Time")
    for name in "seats", "sections":
        path = shared_path(f"limits/{name}")
        market, buyers = load_market(path), json.loads(path.read_text(encoding="utf-8"))["buyers"]
        seconds, result = timed(solve, market, whole=True)
        answers = {"`--whole`": (seconds, result.whole)}
        for method, (seconds, seats) in json.loads(subprocess.check_output([*_PEER, path])).items():
            answers[method] = seconds, {buyer: dict.fromkeys(courses, 1) for buyer, courses in seats.items()}
        for method, (seconds, whole) in answers.items():
            utilities = np.array([sum(buyers[buyer]["values"][good] for good in whole[buyer]) for buyer in buyers])
            fairness = audited(market, replace(result, whole=whole)).whole_fairness
            counts = [(utilities == 0).sum(), (fairness.envy > 0).sum(), (fairness.envy_beyond_one_unit > 0).sum()]
            filled = f"{sum(map(len, whole.values())):,} of {market.supplies.sum():,.0f}"
            row(
                name,
                method,
                f"{np.exp(np.log(utilities[utilities > 0]).mean()):.5g}",
                *counts,
                filled,
                f"{seconds:.2g} s",
            )


def beside_solving():
    table(
        "Market",
        "Solving",
        "`--lottery`",
        f"`--periods {_PERIODS}`",
        "Changes a share",
        "`--whole`",
        "Audit",
        "Of both",
    )
    markets = {name: lambda name=name: load_market(shared_path(name)) for name in ("limits/sections", "movies")}
    for name, make in (markets | {name: GENERATORS[name] for name in ("limits", "tasks", "sparse")}).items():
        solving, result = timed(solve, market := make())
        requests = WholeUnits(lottery=0), WholeUnits(periods=_PERIODS), WholeUnits(whole=True)
        (drawing, _), (planning, planned), (searching, best) = (timed(own.added_to, result, market) for own in requests)
        audits = [f"{timed(audited, market, subject)[0]:.2g} s" for subject in (result, best)]
        times = [f"{solving:.2g} s", f"{drawing:.2g} s, {drawing / solving:.2f}x", f"{planning:.2g} s"]
        row(
            name,
            *times,
            f"{changes_a_share(planned.schedule_tasks or planned.schedule):.2f}",
            f"{searching:.3g} s",
            *audits,
        )


def changes_a_share(schedule):
    """How often an amount changes from one period to the next, on average over those that ever do."""
    changes = [
        (buyer, name)
        for before, after in pairwise(schedule)
        for buyer in before.keys() | after.keys()
        if (old := before.get(buyer, {})) != (new := after.get(buyer, {}))
        for name in old.keys() | new.keys()
        if old.get(name) != new.get(name)
    ]
    return len(changes) / len(set(changes))


if __name__ == "__main__":
    beside_fairpyx()
    print()
    beside_solving()
