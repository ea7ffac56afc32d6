"""Rounds as tests see them: from the in-memory iteration, or from a trace."""

import csv
from itertools import islice

import numpy as np

from market_core.buyers.population import Population
from market_core.dynamics.bidders import Method
from market_core.dynamics.in_memory import iterate
from market_core.result import Result


def first_steps(market, count, method=Method.ACCELERATED, schedule=None):
    return list(islice(iterate(market, method, schedule), count))


def result_of_step(market, step, tolerance, method):
    book, facts = (*Population(market).pairs(), step.pair_bids), {"tolerance": tolerance, "method": method}
    return Result._of_round(market, book, step.reports(), step.holding(), rounds=step.round, **facts)


def cleared(market, method=Method.ACCELERATED, schedule=None, tolerance=1e-6, most_rounds=20_000):
    """The result of the first round that meets the tolerance, or else of the last one allowed."""
    for step in iterate(market, method, schedule, tolerance):
        if step.figures.error <= tolerance or step.round == most_rounds:
            return result_of_step(market, step, tolerance, method)
    raise AssertionError("the rounds never end")


def trace_of(folder):
    """The columns of trace.csv."""
    with (folder / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {column: np.array([float(row[column] or "nan") for row in rows]) for column in rows[0]}


def without_the_audit(result):
    """As the coordinator stores it. `run` adds the audit afterwards, since that needs the values."""
    buyers = {name: {key: entry[key] for key in entry if key != "fairness"} for name, entry in result["buyers"].items()}
    return result | {"buyers": buyers}
