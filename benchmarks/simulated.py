"""Round counts from the tests' simulator: the nodes' real logic, without sockets, faults or waiting."""

import copy
import json
from unittest import mock

import numpy as np

from benchmarks.common import shared_path
from tests.simulation.referee import Referee
from tests.simulation.world import World


class _ResultsOnly(Referee):
    """Checking every round of a large market would take far longer than playing it. Results are still checked."""

    def _ignore(self, *seen):
        pass

    watch_goods = watch_what_buyers_hear = watch_what_buyers_send = _note_placement = _ignore


def document_of(name):
    document = json.loads(shared_path(name).read_text(encoding="utf-8"))
    return {key: document[key] for key in ("goods", "buyers")}


def world_of(document, processes, **settings):
    """`processes` lists the buyers of each. All goods share one."""
    with mock.patch("tests.simulation.world.Referee", _ResultsOnly):
        packing = {"buyers": processes, "goods": [list(document["goods"])]}
        return World(copy.deepcopy(document), durable=False, checkpoint_seconds=1e6, **packing, **settings)


def next_result(world):
    """The one on which the market next comes to rest."""
    known = len(world.referee.results)
    while len(world.referee.results) == known or not world.coordinator.state.idle:
        assert world.step(), "the market stands still without a result"
    result = world.referee.results[-1]
    assert result.converged, result.reason
    return result


def cold_rounds(document):
    return next_result(world_of(document, [list(document["buyers"])])).rounds


def two_parts(document, first_count, seed):
    """The buyers, divided at random."""
    names = list(document["buyers"])
    chosen = set(np.random.default_rng(seed).choice(names, first_count, replace=False).tolist())
    return [[name for name in names if (name in chosen) == side] for side in (True, False)]
