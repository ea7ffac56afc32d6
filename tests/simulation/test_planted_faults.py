"""The simulator can fail: each test changes one line of the real logic, and some seed must catch it."""

import inspect
import sys
import textwrap

import pytest

from buyer_node import strategy
from buyer_node.state import BuyerState
from coordinator.membership.terms import Terms
from coordinator.rounds import recheck
from coordinator.rounds.clearing import Clearing
from coordinator.rounds.epoch import Epoch
from coordinator.rounds.placement import Placement
from coordinator.rounds.polling import Poll
from coordinator.rounds.readiness import Readiness
from coordinator.rounds.units_taken import UnitsTaken
from coordinator.storage.checkpoint import Checkpoint
from coordinator.storage.store import Store
from good_node.state import GoodState
from tests.simulation.chaos import Chaos, has_limits
from tests.simulation.referee import Broken

# What goes wrong: (the method, its right text, the wrong text, the guarantees of which one must be named).
PLANTED = {
    "a buyer counts at the goods that it reached": (
        GoodState._commit,
        "self.bids.commit(uncounted)",
        "self.bids.commit(None)",
        "All or nothing|Conservation|Honest status",
    ),
    "a good that did not hear a buyer is ignored": (
        Epoch._add_up,
        "+= placed",
        "+= np.nan_to_num(placed)",
        "All or nothing|Conservation",
    ),
    "a repeated close commits again": (
        GoodState.instruct,
        "if message.close.round == self.round + 1",
        "if message.close.round >= self.round",
        "All or nothing",
    ),
    "stale bids are taken for the open round's": (
        GoodState.place,
        "round_number != self.round + 1",
        "False",
        "All or nothing|Conservation",
    ),
    "another run's bids are taken": (
        GoodState.shard,
        "self._shards_by_ticket.get(ticket)",
        "self._shards_by_ticket.get(ticket, self._shards[0])",
        "All or nothing",
    ),
    "a stale answer is taken for this round's": (
        Poll.hear,
        "(answer.epoch, answer.round) != (self._epoch, self._round)",
        "answer.epoch != self._epoch",
        "All or nothing|Conservation",
    ),
    "bids outlive a lowered budget": (Checkpoint.carried_to, "bids * shrink[buyers]", "bids", "Conservation"),
    "an epoch starts without the checkpoint's bids": (
        Placement.load,
        "if bids[start:end].any()",
        "if False",
        "Recovery|No repeats",
    ),
    "a buyer believes that refused bids stand": (
        BuyerState._report,
        "held.after(number, self._proposal, counted, money)",
        "held.after(number, self._proposal, None, money)",
        "Honest status",
    ),
    "a silent buyer is taken to have settled": (
        Clearing._verdict,
        "outcome.errors <= self._settings.tolerance",
        "~(outcome.errors > self._settings.tolerance)",
        "Honest status",
    ),
    "a late buyer is never briefed again": (Readiness.call_the_roll, "self._brief(shard)", "pass", "Recovery"),
    "a save drops the earlier results": (
        Store.save,
        "if rounds and rounds[0][1] == 0:",
        'if rounds and not database.run("DELETE FROM results"):',
        "Recovery: result . was lost",
    ),
    "a strategy's movement is measured against its budget": (
        strategy._movement,
        "/ stake",
        "/ budget",
        "Honest status",
    ),
    "every restart clears the market again": (
        Clearing.recheck,
        "if not same_declarations(",
        "if True or (",
        "No repeats",
    ),
    "a buyer's new values pass for its old ones": (
        recheck._alike,
        "(settled | as_far) & as_well_off",
        "settled | True",
        "Honest status",
    ),
    "a buyer is sent the prices of other goods": (
        GoodState._quote,
        "self.money[shard.quoted_goods]",
        "self.money",
        "Locality",
    ),
}
# Only the seeds that draw limits and reserves can show these.
PLANTED_IN_LIMITS = {
    "a good quotes less than its reserve": (
        GoodState._begin_round,
        "if self._least_money is None",
        "if True",
        "Honest status",
    ),
    "a changed reserve is not a changed market": (
        Terms.agree,
        " and self.reserves == other.reserves",
        "",
        "Recovery: no result follows",
    ),
    "a result gives whatever the bids buy": (Checkpoint.result, "if self.max_units is None", "if True", "Limits"),
    "a result gives the tasks of other bids": (
        Checkpoint.result,
        "unheard.intersection(self.tasks)",
        "set()",
        "Limits",
    ),
    "limits are not stored": (Checkpoint.message, "if self.max_units is None", "if True", "Limits|No repeats"),
    "an absent buyer loses its limits": (
        Placement._with_units_taken,
        "np.where(takes_all[buyers], np.inf, heard)",
        "np.where(declines[buyers], heard, np.inf)",
        "Limits",
    ),
    "a buyer that has not reported takes everything": (
        Placement._with_units_taken,
        "np.where(unheard, 0.0,",
        "np.where(unheard, np.inf,",
        "Limits",
    ),
    "a restarted buyer is not told its tasks": (
        Readiness._brief,
        ".get(task, 0.0)",
        ".get(None, 0.0)",
        "No repeats",
    ),
    "a strategy's Bid is not heard": (
        UnitsTaken.max_units,
        "np.inf if heard is None",
        "np.inf if not shard.declaration.declining",
        "Limits",
    ),
}
# Rare faults are looked for from a seed that is known to show them, which only saves time.
FIRST_SEEDS = {
    "a good that did not hear a buyer is ignored": 14,
    "a repeated close commits again": 37,
    "stale bids are taken for the open round's": 54,
    "another run's bids are taken": 14,
    "a stale answer is taken for this round's": 12,
    "bids outlive a lowered budget": 28,
    "a late buyer is never briefed again": 11,
    "a save drops the earlier results": 117,
    "a buyer's new values pass for its old ones": 4,
    "a restarted buyer is not told its tasks": 17,
    "a result gives the tasks of other bids": 360,
}


def plant(monkeypatch, method, right, wrong):
    source, module = textwrap.dedent(inspect.getsource(method)), sys.modules[method.__module__]
    assert source.count(right) == 1, f"{method.__qualname__} has changed, so this fault must be planted anew"
    compiled = {}
    exec(source.replace(right, wrong), vars(module), compiled)
    monkeypatch.setattr(f"{method.__module__}.{method.__qualname__}", compiled[method.__name__])


@pytest.mark.parametrize("fault", PLANTED | PLANTED_IN_LIMITS)
def test_a_planted_fault_is_caught(fault, monkeypatch):
    *change, guarantees = (PLANTED | PLANTED_IN_LIMITS)[fault]
    plant(monkeypatch, *change)
    monkeypatch.setattr("tests.simulation.world.MOST_EVENTS", 3_000)

    def survey():
        for seed in range(FIRST_SEEDS.get(fault, 0), 2_000):
            if has_limits(seed) == (fault in PLANTED_IN_LIMITS):
                Chaos(seed).run()

    with pytest.raises(Broken, match=f"^({guarantees})"):
        survey()
