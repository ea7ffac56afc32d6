"""The same seeds, as live markets with periods, whole units and pruning, and with a clock that jumps."""

from collections import Counter
from datetime import timedelta

import numpy as np

from coordinator.storage.usage_query import usage_between
from tests.simulation.chaos import Chaos
from tests.simulation.referee import Broken, require
from tests.simulation.world import BEGINNING
from tests.support.usage import added_up, assert_periods_follow, assert_usage_is

_LONGEST_JUMP_BACK_SECONDS = 10.0


class PeriodicChaos(Chaos):
    def __init__(self, seed, exact=False):
        every, keep = timedelta(seconds=[0.5, 2, 7][seed % 3]), [None, 1, 3, timedelta(seconds=5)][seed % 4]
        super().__init__(seed, exact, live=True, every=every, keep=keep, whole=True, quiet_seconds=0.2, durable=True)

    def _faults(self):
        return [*super()._faults(), self._jump_the_clock, self._jump_the_clock, self._wait]

    def _jump_the_clock(self):
        seconds = self._rng.choice([-_LONGEST_JUMP_BACK_SECONDS, 20.0, 4e5]) * self._rng.random()
        self.world.clock_offset += timedelta(seconds=seconds)

    def _wait(self):
        self.world.run_for(self._seconds())

    def _demand_a_live_equilibrium(self):
        world, results = self.world, self.world.referee.results
        self._restore_what_was_removed()

        def is_up_to_date():
            revisions = {name: len(known) - 1 for name, known in world.preferences.items()}
            if not (results and results[-1].converged and world.coordinator.alive):
                return False
            is_covered = world.coordinator.state.revision_covered_by(results[-1]) == len(world.terms) - 1
            return (
                is_covered
                and {name: results[-1].value_revisions.get(name, 0) for name in results[-1].buyers} == revisions
            )

        world.run_for(20)
        world.run_until(is_up_to_date)
        count = len(results)
        world.run_until(lambda: len(results) == count + 3)
        require(not results[-1].period.missed_before, "Periods", "one was missed in the calm")
        check_the_books(world)


def check_the_books(world):
    """Against every result that was ever published, which the referee has kept."""
    results, process = world.referee.results, world.coordinator
    try:
        assert_periods_follow(results)
        missed = results[-1].period.number - len(results)
        assert world.status.missed_periods == missed, f"{missed} were missed, and the status says otherwise"
    except AssertionError as error:
        raise Broken(f"Periods: {error}") from None
    try:
        usage = usage_between(process.store._database, None, None, (), world.wall)
        assert_usage_is(usage, added_up(results, BEGINNING - timedelta(days=1), world.wall))
    except AssertionError as error:
        raise Broken(f"Usage: {error}") from None
    stored = process.state.publisher.carryover.remainders
    pairs = zip(stored.pair_buyers, stored.pair_goods, stored.amounts[:, 0], strict=True)
    remainders = {(stored.buyers[buyer], stored.goods[good]): amount for buyer, good, amount in pairs}
    for pair, owed in _owed(world).items():
        require(abs(remainders.get(pair, 0.0) - owed) < 1e-9, "Whole units", f"the remainder of {pair} is not {owed}")


def _owed(world):
    owed = Counter()
    for result in world.referee.results:
        terms = world.terms[result.revision]
        for good, sold in zip(result.goods, result.sold, strict=True):
            whole_supply = np.floor(terms.supplies[good])
            for buyer in result.buyers:
                share = result.bundle(buyer).get(good, 0.0) * (whole_supply / sold if sold > whole_supply else 1)
                units = result.whole[buyer].get(good, 0)
                require(abs(units - share) < 1, "Whole units", f"{buyer} gets {units} {good} for a share of {share}")
                owed[buyer, good] += share - units
            handed_out = sum(bundle.get(good, 0) for bundle in result.whole.values())
            require(handed_out <= whole_supply, "Whole units", f"result {result.number} hands out too much {good}")
        terms = world.referee.terms_at[result.number]
        owed = Counter({pair: owed[pair] for pair in owed if pair[0] in terms.budgets and pair[1] in terms.supplies})
    return owed
