"""For each of some buyers, the bundles near its own that look best at the prices."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from market_core.arrays import Floats, Groups, Indices, bounds_of, members_of, ranks_in_runs, run_starts
from market_core.valuation import Table
from market_core.whole.best.objective import Objective

_CANDIDATES, _FEWEST_EACH, _MOST_EACH = 10_000, 8, 250
_FEW_BUYERS, _STEPS_FOR_FEW = 50, 3  # any more buyers get one step
_MOST_OPTIONS = 12  # that a buyer may take more of, and as many that it may take less of
_MOST_DOUBLINGS = 12


class Candidates(NamedTuple):
    bundles: Table  # a row each, over the options
    buyers: Indices

    def only(self, rows: Indices) -> "Candidates":
        return Candidates(self.bundles[rows], self.buyers[rows])

    def then(self, *others: "Candidates") -> "Candidates":
        bundles, buyers = zip(self, *others, strict=True)
        return Candidates(csr_array(vstack(bundles)), np.concatenate(buyers))


class Changes(NamedTuple):
    """Ways to change a bundle, ordered by buyer."""

    bounds: Indices  # for each of the market's buyers
    options: Indices
    units: Floats

    def applied_to(self, start: Candidates) -> Candidates:
        """These bundles, and each of them after each of its buyer's changes."""
        chosen = members_of(self.bounds, start.buyers)
        before = start.only(np.arange(len(start.buyers)).repeat(np.diff(self.bounds)[start.buyers]))
        cells = self.units[chosen], self.options[chosen], np.arange(len(chosen) + 1)
        after = Candidates(before.bundles + csr_array(cells, before.bundles.shape), before.buyers)
        return start.then(after.only(np.flatnonzero((after.bundles < 0).sum(axis=1) == 0)))


class Neighbourhood:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._valuation, needs = objective, objective.valuation, objective.valuation.needs
        # To make room for a task, others may have to give up many units at once. So a change is of 1, 2, 4, ... units.
        largest = np.zeros(needs.shape[1])
        np.maximum.at(largest, needs.indices, needs.data)
        ratios = np.maximum.reduceat(largest[needs.indices] / needs.data, needs.indptr[:-1])
        ratios = np.clip(np.minimum(ratios, objective.most_units), 1, 2**_MOST_DOUBLINGS)
        self._size_counts = np.ceil(np.log2(ratios)).astype(np.intp) + 1
        self._fingerprints = np.random.default_rng(0).random(needs.shape[0])

    def around(self, held: Candidates, prices: Floats) -> Candidates:
        """A beam search, whose steps each give up some of one option and take some of another.

        The held bundles come first. Each buyer may also have nothing, or a small bundle that leaves room for others.
        """
        count, costs = len(held.buyers), np.asarray(self._valuation.needs @ prices)
        width, steps = int(np.clip(_CANDIDATES // count, _FEWEST_EACH, _MOST_EACH)), 1
        if count <= _FEW_BUYERS:
            steps = _STEPS_FOR_FEW
        options = np.flatnonzero(np.isin(self._valuation.buyers, held.buyers))
        by_buyer = Groups.starting_at(run_starts(self._valuation.buyers[options]))
        units: Floats = held.bundles.sum(axis=0)[options]
        none = np.zeros(len(options))
        gives, takes, starts = (
            self._changes(options, by_buyer, start, costs[options], sign)
            for start, sign in ((units, -1), (units, 1), (none, 1))
        )
        nothing = Candidates(csr_array(held.bundles.shape), held.buyers)
        one_of_each: Table = csr_array((np.ones(len(options)), options, by_buyer.bounds), shape=held.bundles.shape)
        complements = Candidates(one_of_each, self._valuation.buyers[options[by_buyer.starts]])
        near, small = held, [nothing]
        for _ in range(steps):
            near = self._best(takes.applied_to(gives.applied_to(near)), costs, width)
            small.append(self._best(starts.applied_to(small[-1]).then(complements), costs, width // 2))
        return self._distinct(held.then(near, *small))

    def _changes(self, options: Indices, by_buyer: Groups, units: Floats, costs: Floats, sign: int) -> Changes:
        """Up or down. Those towards a buyer's share come first, and the rest are judged as if it were linear."""
        objective, buyers, values = self._objective, self._valuation.buyers, self._valuation.values[options]
        utilities = np.maximum(by_buyer.spread(by_buyer.sum(values * units)) + sign * values, 1e-6 * values)
        merits = objective.weights[buyers[options]] * np.log(utilities) - sign * costs
        merits[sign * (objective.shares.units[options] - units) > 0.01] = np.inf
        is_possible = (units + sign >= 0) & (units + sign <= objective.most_units[options])
        options = options[is_possible]
        options = options[_leading(buyers[options], merits[is_possible], _MOST_OPTIONS)]
        options = options.repeat(self._size_counts[options])
        bounds = bounds_of(np.bincount(buyers[options], minlength=len(self._objective.weights)))
        return Changes(bounds, options, sign * 2.0 ** ranks_in_runs(run_starts(options)))

    def _best(self, candidates: Candidates, costs: Floats, width: int) -> Candidates:
        candidates = self._distinct(candidates.only(np.flatnonzero(self._objective.is_allowed(*candidates))))
        merits = self._objective.welfare(*candidates) - candidates.bundles @ costs
        served = np.flatnonzero(~np.isnan(merits))
        return candidates.only(served[_leading(candidates.buyers[served], merits[served], width)])

    def _distinct(self, candidates: Candidates) -> Candidates:
        """The first of each, in the same order."""
        prints = np.asarray(candidates.bundles @ self._fingerprints)
        order = np.lexsort((prints, candidates.buyers))
        return candidates.only(np.sort(order[run_starts(candidates.buyers[order], prints[order])]))


def _leading(buyers: Indices, merits: Floats, count: int) -> Indices:
    """The positions of each buyer's best few, ordered by buyer."""
    order = np.lexsort((-merits, buyers))
    return order[ranks_in_runs(run_starts(buyers[order])) < count]
