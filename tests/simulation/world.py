"""A simulated market: its processes, the faults that can be done to them, and the changes that a live one can have."""

import copy
import random
import re
import sqlite3
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from coordinator.membership.terms import Terms
from coordinator.overview import overview
from coordinator.settings import Settings
from coordinator.storage.database import Database
from coordinator.storage.store import Store, first_facts
from market_core.dynamics.bidders import Method
from market_core.exact.proposing import proposals_for
from market_wire.v1.coordinator_pb2 import ChangeTermsRequest
from tests.simulation.network import KEEPALIVE_SECONDS, Network, Weather
from tests.simulation.nodes import BuyersProcess, CoordinatorProcess, GoodsProcess
from tests.simulation.referee import Broken, Referee, require
from tests.support.markets import market_of

SETTINGS = Settings(deadline_seconds=2.0, patience_seconds=1e6, wait_seconds=1e6, checkpoint_seconds=0.03)
MOST_EVENTS = 50_000
BEGINNING = datetime(2030, 1, 1, 23, 59, 50, tzinfo=UTC)


class _CrashedWhileSaving(Exception):
    pass


def _scaled(buyer, scale):
    revised = copy.deepcopy(buyer)
    for amounts in (revised.get("needs", {}), revised.get("shares", {})):
        amounts.update({good: amount * scale() for good, amount in amounts.items()})
    for task in revised.get("tasks", {}).values():
        task["value"] *= scale()
    if "max_units" in revised:
        revised["max_units"] *= scale()
    for good, value in revised.get("values", {}).items():
        if isinstance(value, list):
            revised["values"][good] = [segment | {"value": segment["value"] * scale()} for segment in value]
        else:
            revised["values"][good] = value * scale()
    return revised


class World:
    """`buyers` and `goods` give each process's nodes, by default one each. A process is named for them, as b0+b1.

    The buyers in `wants` have a `bid` method in place of their values, and a process each. It returns a `Bid` for
    each good if `wants_are_limits`. With `exact`, every other process shares its rates, unless it is `unwilling`.
    """

    def __init__(
        self,
        document,
        *,
        seed=0,
        buyers=None,
        goods=None,
        wants=None,
        wants_are_limits=False,
        method=Method.ACCELERATED,
        durable=True,
        as_if_large=False,
        unwilling=(),
        keep=None,
        **settings,
    ):
        self.document, self.method, self.settings = document, method, replace(SETTINGS, **settings)
        self.as_if_large, self.wants, self.wants_are_limits = as_if_large, wants or {}, wants_are_limits
        self.unwilling, self.solve = unwilling, proposals_for
        self.keep, self.clock_offset = keep, timedelta()
        self.rng = random.Random(seed)
        self.network = Network(self.rng)
        self.heal()
        self.first_terms = Terms.of(market_of(document))
        self.terms = [self.first_terms]  # by revision
        self.buyers = {"+".join(names): names for names in buyers or [[name] for name in document["buyers"]]}
        self.goods = {"+".join(names): names for names in goods or [[name] for name in document["goods"]]}
        self.preferences = {name: [buyer] for name, buyer in document["buyers"].items()}  # by revision
        self.ever_valued = {
            name: set(market_of({"buyers": {buyer: document["buyers"][buyer] for buyer in names}}).goods)
            for name, names in self.buyers.items()
        }
        self.referee = Referee(self)
        self.refusals = []
        self.on_crash = lambda name: None
        self.processes, self._moves = {}, Counter()
        # One SQLite database, in memory, stands for the disk. Every save is a real transaction on it.
        self._disk = sqlite3.connect(":memory:", isolation_level=None) if durable else None
        for name in ("coordinator", *self.goods, *self.buyers):
            self.start(name)

    @property
    def coordinator(self):
        return self.processes["coordinator"]

    @property
    def wall(self):
        """What the coordinator's clock reads."""
        return BEGINNING + timedelta(seconds=self.network.now) + self.clock_offset

    @property
    def status(self):
        self.coordinator.state.clock.now = self.network.now
        return overview(self.coordinator.state)

    def start(self, name, new_address=False):
        self._moves[name] += new_address
        address = f"{re.sub(r'[^A-Za-z0-9]', '-', name)[:60]}:{1 + self._moves[name]}"
        self.network.note(f"{name} starts at {address}")
        if name == "coordinator":
            process = CoordinatorProcess(self, self._open_store())
        elif name in self.goods:
            process = GoodsProcess(self, name, address, self.goods[name])
        else:
            process = BuyersProcess(self, name, address, *self._own_values(name))
        self.processes[name] = process

    def crash(self, *names, noticed_within=0.0):
        for name in names:
            self.processes[name].crash(noticed_within)

    def pause(self, name, seconds):
        process = self.processes[name]
        process.paused_until = self.network.now + seconds
        self._break_calls(lambda call: process.paused_until > self.network.now, process)

    def partition(self, names, seconds):
        """Cut these processes off from the others."""
        network, side = self.network, set(names)
        network.partitions.append(side)
        network.after(seconds, None, network.partitions.remove, side)
        for name in names:
            self._break_calls(lambda call: network.separates(call.client, call.server), self.processes[name])

    def change_terms(self, budgets=None, supplies=None, remove_buyers=(), remove_goods=(), reserves=None):
        change = ChangeTermsRequest(
            budgets=budgets,
            supplies=supplies,
            remove_buyers=remove_buyers,
            remove_goods=remove_goods,
            reserves=reserves,
        )
        self.coordinator.store.save_terms(terms := self.coordinator.state.terms_after(change))
        self.coordinator.state.set_terms(terms)
        require(terms.revision == len(self.terms), "Recovery", "a change of terms was lost in a restart")
        self.terms.append(self.terms[-1].changed(change))
        self.network.after(0.0, self.coordinator, self.coordinator.step)

    def change_values(self, name, scale):
        """Multiply each value, and `max_units`, of a process's buyers by a call of `scale`."""
        for buyer in self.buyers[name]:
            self.preferences[buyer].append(_scaled(self.preferences[buyer][-1], scale))
        self.processes[name].revise(*self._own_values(name))

    def restart_with_other_values(self, name, scale):
        """Like `change_values`, but under the same revision."""
        for buyer in self.buyers[name]:
            self.preferences[buyer][-1] = _scaled(self.preferences[buyer][-1], scale)
        self.crash(name)

    def stop_clearing(self, reason):
        self.coordinator.state.stop_clearing(reason, self.network.now)
        self.network.after(0.0, self.coordinator, self.coordinator.step)

    def step(self):
        try:
            return self.network.step()
        except _CrashedWhileSaving:
            self.crash("coordinator")
            return True

    def run_until(self, done):
        for _ in range(MOST_EVENTS):
            if done():
                return
            if not self.step():
                raise Broken(f"Recovery: nothing more happens, and the status is {self.status}")
        raise Broken(f"Recovery: it goes on for ever, and the status is {self.status}")

    def run_for(self, seconds):
        end = self.network.now + seconds
        self.network.after(seconds, None, lambda: None)
        self.run_until(lambda: self.network.now >= end)

    def run_rounds(self, rounds):
        goal = len(self.referee.rounds) + rounds
        self.run_until(lambda: len(self.referee.rounds) >= goal)

    def finish(self):
        """Run a fixed market to its end, and give its result."""
        self.run_until(lambda: self.coordinator.alive and self.coordinator.state.finished)
        return self.referee.results[-1]

    def heal(self):
        """No new faults. Those under way run their course."""
        self.network.weather, self.network.loses = Weather(), lambda *_: False
        self.solver_seconds = lambda: 0.01
        self.tamper = lambda name, message: None  # with what a buyer tells the coordinator

    def market_of(self, result):
        """The market file of which this result should be an equilibrium. A withdrawn good has no supply."""
        terms = self.terms[result.revision]
        buyers = {}
        for name in result.buyers:
            buyer = self.preferences[name][result.value_revisions.get(name, 0)]
            buyers[name] = buyer | {"budget": terms.budgets[name]}
        goods = {
            good: {"supply": terms.supplies.get(good, 0), "reserve": terms.reserves.get(good, 0)}
            for good in self.document["goods"]
        }
        return {"goods": goods, "buyers": buyers}

    def _own_values(self, name):
        buyers = {buyer: self.preferences[buyer][-1] for buyer in self.buyers[name]}
        if name in self.wants:
            buyers = {name: {"values": dict.fromkeys(self.wants[name], 1)}}
        return market_of({"buyers": buyers}), len(self.preferences[self.buyers[name][0]]) - 1

    def _break_calls(self, still_silent, process):
        """The keepalive ends the calls that have stayed silent."""

        def keepalive(call):
            if still_silent(call):
                call.cut()

        for call in process.calls:
            self.network.after(self.rng.uniform(0.6, 1.0) * KEEPALIVE_SECONDS, None, keepalive, call)

    def _open_store(self):
        facts = first_facts(self.settings.live, None)
        if self._disk is None:
            return Store(Database(sqlite3.connect(":memory:", isolation_level=None), None, facts))
        store = Store(Database(self._disk, Path("simulated"), facts), self.keep)
        save = store.save

        def save_or_crash(*arguments):
            if not self.network.strikes("crash"):
                return save(*arguments)
            if self.rng.random() < 0.5:  # stored, but nobody was told
                save(*arguments)
            raise _CrashedWhileSaving

        store.save = save_or_crash
        return store
