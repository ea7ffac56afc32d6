"""Bidders that take part in the exact finish: they list their best choices, check a proposal, and place its bids.

Their rounds are set aside while a proposal stands. If the finish fails they go back to them, momentum and all.
"""

from typing import NamedTuple

import numpy as np

from market_core.arrays import TINY, Flags, Floats, totals
from market_core.buyers.holding import Condition, Holding
from market_core.buyers.kind import Context
from market_core.buyers.reports import Reports
from market_core.dynamics.bidders import Bidders, Method
from market_core.dynamics.changes import Changes
from market_core.errors import InputError
from market_core.exact.problem import SOUND
from market_core.exact.shortlist import Shortlist
from market_core.finish_step import FinishStep
from market_core.market import Market
from market_core.measures.figures import Summary
from market_core.measures.verification import Claim, verify
from market_core.segments import Prices

# Whether the goods clear depends on the other buyers too.
_OWN_CONDITIONS = set(Condition) - {Condition.SUPPLY, Condition.CLEARING, Condition.RESERVE}


class _Placed(NamedTuple):
    """A proposal, on all of the buyers' pairs."""

    bids: Floats
    wanted: Holding


class WillingBidders(Bidders):
    """Call `begin_round` before each `propose`."""

    def __init__(self, market: Market, method: Method, context: Context) -> None:
        super().__init__(market, method, context)
        self._market, self._money = market, np.zeros(len(market.goods))
        self._step = FinishStep.NONE
        self.shortlist: Shortlist | None = None
        self.has_news = False  # the shortlist is to go with this round's report
        self._offered: _Placed | None = None  # in this round
        self._placed: _Placed | None = None  # it stands, in place of the rounds' own bids
        self._expected: Holding | None = None
        self._placed_reports: Reports
        self._placed_holding: Holding | None

    def begin_round(self, step: FinishStep) -> None:
        self._step, self._offered, self.has_news = step, None, step is FinishStep.SHORTLIST
        if step is FinishStep.SHORTLIST:
            self.shortlist = Shortlist(self._market, self.parts, self._holdings(), self._money)

    def accept(self, proposal: Claim, shortlist: Shortlist) -> None:
        """Place it in this round. Raises InputError unless it is best for each buyer among what that buyer listed."""
        for failure in verify(shortlist.market, proposal, SOUND, conditions=_OWN_CONDITIONS).failures[:1]:
            culprit = f"buyer {failure.buyer!r}" if failure.buyer else f"good {failure.good!r}"
            raise InputError(f"with those bids, {culprit} {failure.text}")
        market, population = self._market, self.population
        places, is_own = population.find_pairs(proposal.buyers, proposal.goods)
        buyers, goods, units = proposal.buyers[is_own], proposal.goods[is_own], proposal.units[is_own]
        payments = units * proposal.prices[goods]
        spent = totals(buyers, payments, len(market.buyers))
        payments *= (market.budgets / np.maximum(spent, np.maximum(market.budgets, TINY)))[buyers]
        bids, wanted = (totals(places[is_own], amounts, population.pair_count) for amounts in (payments, units))
        tasks = np.zeros(len(market.tasks))
        tasks[shortlist.tasks] = proposal.tasks
        self._offered = _Placed(np.minimum(bids, self._pair_caps()), Holding(wanted, tasks))

    def expect_proposal(self, wanted: Holding) -> None:
        """The next bids to `adopt` were proposed for these units, perhaps to an earlier process of the same buyers."""
        self._expected = wanted

    def propose(self, *, momentum: bool = True, afresh: bool = False) -> Changes:
        if self._step.holds_others_still:
            return Changes(self._offered.bids if self._offered else super().standing_bids())
        if self._placed:
            super().adopt(self._placed.bids)
            super().observe(self._money)
        return super().propose(momentum=momentum, afresh=afresh)

    def commit(self, counted: Flags | None = None) -> None:
        if not self._step.holds_others_still:
            super().commit(counted)
            if self._placed and (counted is None or counted[self.pairs()[0]].any()):
                self._placed = None
        elif counted is None:
            self._placed = self._offered
        else:
            self.adopt(np.where(counted[self.pairs()[0]], self.propose().amounts, self.standing_bids()))

    def adopt(self, pair_bids: Floats) -> None:
        expected, self._expected = self._expected, None
        for known in (self._offered, self._placed):
            if known and np.array_equal(pair_bids, known.bids):
                self._placed = known
                return
        super().adopt(pair_bids)
        self._placed = _Placed(pair_bids, expected) if expected and (pair_bids <= self._pair_caps()).all() else None

    def observe(self, money: Floats) -> None:
        self._money = money
        if not self._placed:
            super().observe(money)
            return
        (bids, wanted), population, prices = self._placed, self.population, Prices(money)
        own_bids, own_units = (population.split(amounts, self.parts) for amounts in (bids, wanted.units))
        evaluated = [
            part.evaluate_placed(its_bids, wanted._replace(units=units), prices)
            for part, its_bids, units in zip(self.parts, own_bids, own_units, strict=True)
        ]
        self._placed_reports = population.for_every_buyer([reports for reports, _ in evaluated])
        declining = (holding for part, (_, holding) in zip(self.parts, evaluated, strict=True) if part.declines)
        self._placed_holding = population.taken(self.parts, declining)
        if self._placed is self._offered and self.shortlist:
            self.has_news |= self.shortlist.widen(self._holdings(), money)

    def work_ahead(self) -> None:
        if not self._placed:
            super().work_ahead()

    def standing_bids(self) -> Floats:
        return self._placed.bids if self._placed else super().standing_bids()

    def reports(self) -> Reports:
        return self._placed_reports if self._placed else super().reports()

    def holding(self) -> Holding | None:
        return self._placed_holding if self._placed else super().holding()

    def summary(self) -> Summary:
        return Summary.of(self._placed_reports, self._market.budgets) if self._placed else super().summary()

    def _holdings(self) -> list[Holding]:
        """The units that each part has now."""
        units = self.standing_bids() / np.maximum(self._money, TINY)[goods := self.pairs()[1]]
        units *= self._market.supplies[goods]
        holding = self.holding() or Holding(units, np.empty(0))
        parts = self.population.split(np.minimum(units, holding.units), self.parts)
        return [holding._replace(units=own) for own in parts]

    def _pair_caps(self) -> Floats | float:
        if not any(part.has_caps for part in self.parts):
            return np.inf
        return self.population.join([part.pair_bids(part.caps) for part in self.parts])
