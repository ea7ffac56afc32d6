"""Processes that sum up their buyers' reports. Results still have each buyer's own figures, or say that they do not."""

import math

import numpy as np
import pytest

from market_core.result import Status
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import Report, Summary
from tests.simulation.network import kind_of
from tests.simulation.test_scenarios import MARKET, lose
from tests.simulation.world import World

PACKING = [["ann", "cyd"], ["bob"]]


@pytest.mark.parametrize("max_rounds", [4, None])
def test_the_figures_and_the_result_are_those_of_full_reports(max_rounds):
    worlds = [World(MARKET, buyers=PACKING, as_if_large=large, max_rounds=max_rounds) for large in (True, False)]
    summed, full = (world.finish() for world in worlds)
    assert (summed.status, summed.rounds, summed.unsettled) == (full.status, full.rounds, full.unsettled)
    assert summed.to_dict()["buyers"] == full.to_dict()["buyers"]
    for name in ("phi", "gap", "regret", "misspend", "mean_regret", "psi"):
        traces = ([getattr(closed.figures, name) for closed, *_ in world.referee.rounds] for world in worlds)
        np.testing.assert_allclose(*traces, rtol=1e-12)


def test_a_process_that_does_not_itemize_has_unknown_figures():
    world = World(MARKET, buyers=PACKING, as_if_large=True, max_rounds=4)
    lose(world, "itemize", "coordinator", "ann+cyd")
    result = world.finish()
    assert result.status is Status.STOPPED
    assert np.isnan(result.regrets).tolist() == [True, False, True]
    assert result.unsettled["ann"].endswith("its figures are unknown")


def test_a_buyer_that_keeps_overspending_behind_a_summary_does_not_prevent_a_result():
    world = World(MARKET, buyers=PACKING, as_if_large=True, patience_seconds=3.0)

    def overspend(sender, receiver, message):
        if (sender.name, receiver.name, kind_of(message)) == ("ann+cyd", "cpu", "bids"):
            message.bids, message.changed_pairs = np.array([0.5, 100.0]).tobytes(), b""

    world.network.loses = overspend
    world.referee.watch_coordinator = lambda process: None  # it knows only the bids that were meant
    world.run_until(lambda: world.coordinator.state.finished)
    result = world.coordinator.store.result(1)
    assert result.status is Status.PARTIAL
    assert "cyd" in result.unsettled


def test_a_live_market_gets_every_buyer_s_report():
    world, reports = World(MARKET, buyers=PACKING, as_if_large=True, live=True), []
    world.network.loses = lambda _, __, message: kind_of(message) == "report" and reports.append(message.report)
    world.run_until(lambda: len(reports) > 10)
    assert not any(report.HasField("summary") for report in reports)


@pytest.mark.parametrize(
    ("live", "regret", "complaint"),
    [(False, 0.0, "above the tolerance"), (False, math.nan, "above the tolerance"), (True, 0.5, "takes no summary")],
)
def test_a_summary_cannot_stand_in_for_settled_buyers(live, regret, complaint):
    world = World(MARKET, live=live)
    world.run_rounds(2)
    epoch = world.coordinator.state.clearing.epoch
    with pytest.raises(Refusal, match=complaint):
        epoch._reports.hear(epoch.placement.buyer_shards[0], Report(summary=Summary(regret=regret)))
