"""The simulator can fail: each test changes one line of the real logic, and some seed must catch it."""

import inspect
import sys
import textwrap

import pytest

from buyer_node import strategy
from buyer_node.state import BuyerState
from coordinator.rounds import recheck
from coordinator.rounds.clearing import Clearing
from coordinator.rounds.epoch import Epoch
from coordinator.rounds.placement import Placement
from coordinator.rounds.polling import Poll
from coordinator.rounds.readiness import Readiness
from coordinator.storage.checkpoint import Checkpoint
from coordinator.storage.store import Store
from good_node.state import GoodState
from tests.simulation.chaos import Chaos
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
# Rare faults are looked for from a seed that is known to show them, which only saves time.
FIRST_SEEDS = {
    "a good that did not hear a buyer is ignored": 14,
    "a repeated close commits again": 37,
    "stale bids are taken for the open round's": 54,
    "another run's bids are taken": 14,
    "a stale answer is taken for this round's": 12,
    "bids outlive a lowered budget": 28,
    "a late buyer is never briefed again": 11,
    "a save drops the earlier results": 79,
}


def plant(monkeypatch, method, right, wrong):
    source, module = textwrap.dedent(inspect.getsource(method)), sys.modules[method.__module__]
    assert source.count(right) == 1, f"{method.__qualname__} has changed, so this fault must be planted anew"
    compiled = {}
    exec(source.replace(right, wrong), vars(module), compiled)
    monkeypatch.setattr(f"{method.__module__}.{method.__qualname__}", compiled[method.__name__])


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught(fault, monkeypatch):
    *change, guarantees = PLANTED[fault]
    plant(monkeypatch, *change)
    monkeypatch.setattr("tests.simulation.world.MOST_EVENTS", 3_000)

    def survey():
        for seed in range(FIRST_SEEDS.get(fault, 0), 400):
            Chaos(seed).run()

    with pytest.raises(Broken, match=f"^({guarantees})"):
        survey()
