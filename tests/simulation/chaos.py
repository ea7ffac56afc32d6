"""One seed: a random market and packing, a spell of faults, then calm, in which the equilibrium must be found."""

import random

from coordinator.membership.terms import Terms
from market_core.dynamics.bidders import Method
from market_core.dynamics.schedule import Schedule, Turns
from tests.simulation.lies import LIES, liar
from tests.simulation.network import KEEPALIVE_SECONDS, Weather
from tests.simulation.referee import require
from tests.simulation.strategies import draw_wants
from tests.simulation.world import World
from tests.support.limited_markets import limited_document
from tests.support.markets import random_document

_WORST_WEATHER = Weather(loss=0.04, delay=0.02, duplication=0.3, reordering=0.5, forgery=0.2, crash=0.01)
_LONGEST_FAULT_SECONDS = 8.0
_LIMITED_FLAVOURS = ("plain", "plain", "ties", "free goods", "unusable")


class Chaos:
    def __init__(self, seed, exact=False, **overrides):
        self.world = world = _random_world(seed, exact, overrides)
        self._rng, self._network = world.rng, world.network
        self._has_limits = has_limits(seed)
        world.on_crash = self._restart_later

    def run(self):
        """Raises Broken if a guarantee fails."""
        rng, network = self._rng, self._network
        faults = self._faults()
        network.weather = Weather(
            **{fault: rng.choice([0.0, rng.uniform(0.0, most)]) for fault, most in vars(_WORST_WEATHER).items()}
        )
        for _ in range(rng.randint(2, 7)):
            self._step(rng.randint(1, 80))
            fault = rng.choice(faults)
            network.note(f"fault: {fault.__name__[1:]}")
            network.faults[fault.__name__[1:]] += 1
            fault()
        network.note("calm")
        self.world.heal()
        self._demand_a_live_equilibrium() if self.world.settings.live else self._demand_the_equilibrium()
        return self.world

    def _faults(self):
        faults = [self._crash_one, self._crash_many, self._pause, self._partition, self._break_a_call, self._stop]
        faults += [self._stop_without_a_buyer] * 2 * self._has_limits
        if self.world.settings.live:
            faults += [self._set_terms, self._set_terms, self._remove, self._change_values, self._leave]
            faults += [self._set_reserve] * 2 * self._has_limits
        if self.world.settings.exact:
            faults += [self._start_lying, self._slow_the_solver, self._crash_in_the_finish, self._crash_in_the_finish]
        return faults

    def _demand_the_equilibrium(self):
        world = self.world
        world.run_for(2 * _LONGEST_FAULT_SECONDS)
        result = world.finish()
        if not result.converged:
            impatient = world.settings.wait_seconds < 100 or result.reason == "told to stop"
            require(impatient, "Recovery", f"it gave up with no cause: {result.reason}")
            world.on_crash = world.start  # the same command again
            world.crash("coordinator")
            result = world.finish()
        require(result.converged, "Recovery", f"the result is {result.status}: {result.reason}")
        require(set(result.buyers) == set(world.document["buyers"]), "Recovery", "the result lacks a buyer")

    def _restore_what_was_removed(self):
        world = self.world
        world.run_until(lambda: world.coordinator.alive)
        first, last = world.first_terms, world.terms[-1]
        removed = Terms(
            {name: budget for name, budget in first.budgets.items() if name not in last.budgets},
            {name: supply for name, supply in first.supplies.items() if name not in last.supplies},
        )
        if removed.budgets or removed.supplies:
            world.change_terms(removed.budgets, removed.supplies)

    def _demand_a_live_equilibrium(self):
        world = self.world
        self._restore_what_was_removed()
        self._run_until_quiet()
        if not world.referee.results[-1].converged:  # it gave up on someone, and a live market tries again on news
            world.change_terms()
            self._run_until_quiet()
        result = world.referee.results[-1]
        require(result.converged, "Recovery", f"the last result is {result.status}: {result.reason}")
        revisions = {name: len(known) - 1 for name, known in world.preferences.items()}
        current = {name: result.value_revisions.get(name, 0) for name in result.buyers} == revisions
        covered = world.coordinator.state.revision_covered_by(result)
        require(current and covered == len(world.terms) - 1, "Recovery", "the last result is out of date")
        if self._has_limits:
            self._set_reserve()
            self._run_until_quiet()
            result = world.referee.results[-1]
            is_heeded = world.terms[result.revision].reserves == world.terms[-1].reserves
            require(is_heeded, "Recovery", "no result follows a change of a reserve")
        self._demand_results_only_for_changes(result)

    def _demand_results_only_for_changes(self, result):
        world, rng = self.world, self._rng
        world.on_crash = lambda name: self._network.after(rng.uniform(0.0, 1.0), None, world.start, name)
        world.change_terms(world.terms[-1].budgets)
        for _ in range(rng.randint(0, 30)):
            world.step()
        world.crash(*self._some())
        self._run_until_quiet()
        require(world.referee.results[-1] is result, "No repeats", "a result was published, and nothing had changed")
        world.restart_with_other_values(rng.choice(list(world.buyers)), lambda: rng.uniform(0.3, 3))
        self._run_until_quiet()
        world.referee.check_result(world.referee.results[-1])

    def _step(self, events):
        for _ in range(events):
            if self._network.next_event_at() < self._network.now + _LONGEST_FAULT_SECONDS:
                self.world.step()

    def _run_until_quiet(self):
        self.world.run_until(lambda: self._network.next_event_at() == float("inf"))

    def _seconds(self):
        """Mostly a few rounds, but often enough to outlast the keepalive and the patience."""
        return _LONGEST_FAULT_SECONDS * (10 ** self._rng.uniform(-3, 0) if self._rng.random() < 0.85 else 1)

    def _anyone(self):
        return self._rng.choice(list(self.world.processes))

    def _some(self):
        return self._rng.sample(list(self.world.processes), self._rng.randint(1, len(self.world.processes)))

    def _restart_later(self, name):
        self._network.after(self._seconds(), None, self.world.start, name, self._rng.random() < 0.5)

    def _crash_one(self):
        self.world.crash(self._anyone(), noticed_within=self._rng.choice([0.0, KEEPALIVE_SECONDS]))

    def _crash_many(self):
        self.world.crash(*self._some())

    def _pause(self):
        self.world.pause(self._anyone(), self._seconds())

    def _partition(self):
        self.world.partition(self._some(), self._seconds())

    def _break_a_call(self):
        if calls := list(self.world.processes[self._anyone()].calls):
            self._rng.choice(calls).cut(self._rng.choice([0.0, KEEPALIVE_SECONDS]))

    def _stop(self):
        if self.world.coordinator.alive:
            self.world.stop_clearing("told to stop")

    def _stop_without_a_buyer(self):
        """The others bid on in a new epoch, so that its standing bids come to buy other amounts than it asked for."""
        world, name = self.world, self._rng.choice(list(self.world.buyers))
        world.on_crash = lambda name: self._network.after(_LONGEST_FAULT_SECONDS, None, world.start, name)
        world.crash(name)
        world.on_crash = world.start
        world.crash(self._rng.choice(list(world.goods)))
        world.on_crash = self._restart_later
        self._step(self._rng.randint(40, 160))
        self._stop()

    def _start_lying(self):
        self.world.tamper = liar(self._rng.choice(list(self.world.buyers)), self._rng.choice(list(LIES.values())))

    def _slow_the_solver(self):
        self.world.solver_seconds = lambda: 2 * self._seconds()

    def _crash_in_the_finish(self):
        for _ in range(1_000):
            if self.world.coordinator.state.clearing.finish.is_under_way:
                break
            self._step(1)
        self._step(self._rng.randint(0, 30))
        self._crash_one()

    def _set_terms(self):
        rng, first = self._rng, self.world.first_terms
        if self.world.coordinator.alive:
            budget, supply = rng.choice([0.0, *[rng.uniform(0.1, 6)] * 4]), rng.choice([0, 1, 2, 5, 9])
            budgets, supplies = {rng.choice(list(first.budgets)): budget}, {rng.choice(list(first.supplies)): supply}
            self.world.change_terms(*rng.choice([(budgets, None), (None, supplies), (budgets, supplies)]))

    def _set_reserve(self):
        if self.world.coordinator.alive and (goods := list(self.world.terms[-1].supplies)):
            self.world.change_terms(reserves={self._rng.choice(goods): self._rng.choice([0.0, 0.2, 1.0, 5.0])})

    def _remove(self):
        terms = self.world.terms[-1]
        choices = [{"remove_buyers": [name]} for name in terms.budgets]
        choices += [{"remove_goods": [name]} for name in terms.supplies]
        if self.world.coordinator.alive and choices:
            self.world.change_terms(**self._rng.choice(choices))

    def _change_values(self):
        self.world.change_values(self._rng.choice(list(self.world.buyers)), lambda: self._rng.uniform(0.3, 3))

    def _leave(self):
        self.world.processes[self._rng.choice(list(self.world.buyers))].leave()


def has_limits(seed):
    """Whether the seed draws limits, tasks, complements and reserves, and agents that return a `Bid`."""
    return seed % 7 in (3, 6)


def _random_world(seed, exact, overrides):
    rng = random.Random(seed)
    if limited := has_limits(seed):
        document = limited_document(seed, rng.choice(_LIMITED_FLAVOURS), most_buyers=4, most_goods=3)
    else:
        document = random_document(seed, most_buyers=4, most_goods=3)
    live, impatient = rng.random() < (0.5 if limited else 0.25), rng.random() < 0.25
    live = overrides.get("live", live)
    settings = {
        "tolerance": rng.choice([1e-2, 1e-3, 1e-3, 1e-4, 1e-6]),
        "checkpoint_seconds": rng.choice([0.0, 0.03, 1.0]),
    }
    if live or impatient:
        settings |= {
            "patience_seconds": 3.0,
            "wait_seconds": rng.choice([4.0, 20.0]),
            "lapse_seconds": rng.choice([4.0, 60.0]),
            "quiet_seconds": 0.3 * (seed % 11 < 3),
        }
    method = Method.ACCELERATED
    if rng.random() < 0.1:  # these take far more rounds
        settings["tolerance"] = 1e-2
        method = rng.choice(list(Method))
        settings["schedule"] = Schedule(rng.choice(list(Turns)), seed)

    def packed(names):
        groups = {}
        count = rng.randint(1, 3)
        for name in names:
            groups.setdefault(rng.randrange(count), []).append(name)
        return list(groups.values())

    wants = draw_wants(document, seed) if seed % 5 == 3 else {}
    buyers = packed(name for name in document["buyers"] if name not in wants) + [[name] for name in wants]
    return World(
        document,
        seed=seed,
        buyers=buyers,
        exact=exact,
        unwilling=["+".join(buyers[0])] if seed % 4 == 2 else [],
        wants=wants,
        wants_are_limits=limited,
        goods=packed(document["goods"]),
        method=method,
        as_if_large=seed % 2 == 1,
        **{"durable": live or rng.random() < 0.8, "live": live, "deadline_seconds": rng.choice([0.3, 1.0, 2.0])}
        | settings
        | overrides,
    )
