"""How far bids are from equilibrium, as each buyer can tell from its own values and its own goods' prices.

docs/mathematics.md defines regret, misspend, φ and the gap.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from market_core.arrays import TINY, Floats, safe_log
from market_core.demand import Demand
from market_core.market import Market

_LARGEST_EXPONENT = 500.0  # a free good has an unbounded rate; this keeps sums of rates finite


class Reports(NamedTuple):
    """One entry a buyer, in its own money. NaN means unknown."""

    regret: Floats
    misspend: Floats
    gap: Floats
    phi: Floats
    phi_weight: Floats  # the buyer's φ term falls by this much times log(c) when all money is divided by c
    utility: Floats

    @classmethod
    def filled(cls, count: int, number: float) -> Self:
        return cls(*np.full((len(cls._fields), count), number))

    @classmethod
    def unknown(cls, count: int) -> Self:
        """Read-only, and takes no memory."""
        return cls(*np.broadcast_to(np.nan, (len(cls._fields), count)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if parts else cls.filled(0, 0.0)

    @property
    def error(self) -> Floats:
        """What the tolerance bounds."""
        return np.maximum(self.regret, self.misspend)


class Prices:
    """The money on each good, extended by the good that stands for kept money."""

    def __init__(self, money: Floats) -> None:
        self.money = np.empty(len(money) + 1)
        np.maximum(money, TINY, out=self.money[:-1])
        self.money[-1] = 1.0
        self.logs = np.log(self.money)
        self.anchor = self.logs  # recent log prices that are close to these; see lookout.py
        self.money[-1] = np.inf  # misspend on kept money is measured against the budget alone


class Appraisal(NamedTuple):
    reports: Reports
    # One entry a segment.
    step: Floats  # what proportional response adds to the log bids, up to a constant for each buyer
    money: Floats  # on the good
    stake: Floats  # the smaller of that and the budget
    # One entry a buyer.
    log_marginal_rates: Floats


def appraise(demand: Demand, bids: Floats, prices: Prices) -> Appraisal:
    """Measure each buyer's bids at these prices. A rate is value per unit of money: the paper's u/p."""
    by_buyer = demand.by_buyer
    log_rates = demand.log_values - prices.logs[demand.goods]
    money = prices.money[demand.goods]
    stake = np.minimum(money, by_buyer.spread(demand.budgets))
    log_marginal = log_marginal_rates(demand, log_rates)
    advantage = log_rates - by_buyer.spread(log_marginal)
    reports = _segment_reports(demand, bids, advantage, log_marginal, stake)
    appraisal = Appraisal(reports, advantage, money, stake, log_marginal)
    return _with_ces_buyers(demand, appraisal, bids) if demand.has_ces else appraisal


def appraise_pair_bids(demand: Demand, pair_bids: Floats, money: Floats) -> Reports:
    """The reports of buyers that hold these totals on their goods."""
    return appraise(demand, demand.segment_bids(pair_bids), Prices(money)).reports


def for_every_buyer(market: Market, demand: Demand, reports: Reports) -> Reports:
    """Add the market's buyers that can buy nothing, and so have nothing to regret."""
    if len(demand.buyers) == len(market.buyers):
        return reports
    complete = Reports.filled(len(market.buyers), 0.0)
    complete.utility[market.keeps_money] = complete.phi[market.keeps_money] = market.budgets[market.keeps_money]
    for whole, part in zip(complete, reports, strict=True):
        whole[demand.buyers] = part
    return complete


def log_marginal_rates(demand: Demand, log_rates: Floats) -> Floats:
    """The rate of the last segment that gets money when each budget fills the best segments first."""
    log_marginal = demand.by_buyer.max(log_rates)
    for buyers, segments, real in demand.capped_tables:
        rows = np.arange(len(buyers))
        ranked = segments[rows[:, None], np.argsort(np.where(real, -log_rates[segments], np.inf), axis=1)]
        outgoings = np.column_stack((demand.budgets[buyers], demand.caps[ranked[:, :-1]]))
        gets_money = real & (np.subtract.accumulate(outgoings, axis=1) > 0)
        log_marginal[buyers] = log_rates[ranked[rows, gets_money.sum(axis=1) - 1]]
    return log_marginal


def utility_of(log_utility: Floats) -> Floats:
    return np.exp(np.minimum(log_utility, _LARGEST_EXPONENT))


def _segment_reports(demand: Demand, bids: Floats, advantage: Floats, log_marginal: Floats, stake: Floats) -> Reports:
    """Linear, capped and quasi-linear buyers. Utilities here are in units of the marginal rate."""
    by_buyer, spendable = demand.by_buyer, demand.spendable
    if demand.has_caps:
        rates = np.exp(np.minimum(advantage, _LARGEST_EXPONENT))
        due = np.where(advantage > 0, demand.caps, 0.0)  # segments above the marginal rate should be full
        earned = bids * rates
        best = spendable + by_buyer.sum(due * (rates - 1))
        misspent = np.abs(bids - due) * (1 - np.exp(-np.abs(advantage)))
        owed = by_buyer.sum(due * advantage)
    else:
        earned = bids * np.exp(advantage)
        best, misspent, owed = spendable, bids - earned, np.zeros(len(by_buyer))
    if demand.by_pair is not None:
        misspent = demand.by_pair.spread(demand.by_pair.sum(misspent))

    got, gained = by_buyer.sum(earned), by_buyer.sum(bids * advantage)
    phi, phi_weight = -gained - spendable * log_marginal, spendable
    if demand.has_kept_money:
        phi += np.where(demand.keeps_money, bids[by_buyer.bounds[1:] - 1], 0.0)
        phi_weight = np.where(demand.keeps_money, 0.0, spendable)  # its values are money, so they scale too
    return Reports(
        regret=np.maximum(1 - got / best, 0.0),
        misspend=by_buyer.max(misspent / stake),
        gap=np.maximum(owed - gained, 0.0),
        phi=phi,
        phi_weight=phi_weight,
        utility=utility_of(safe_log(got) + log_marginal),
    )


def _with_ces_buyers(demand: Demand, linear: Appraisal, bids: Floats) -> Appraisal:
    """Replace the figures of buyers with rho < 1, whose best bids have a closed form."""
    by_buyer, budgets, log_bids = demand.by_buyer, demand.budgets, safe_log(bids)
    is_ces = demand.rho < 1
    rho = np.where(is_ces, demand.rho, 0.5)  # any rho below 1 keeps the discarded rows finite
    segment_rho, advantage = by_buyer.spread(rho), np.minimum(linear.step, 0.0)
    entropy_weight = (1 - rho) / rho

    log_weights = advantage / by_buyer.spread(entropy_weight)
    log_total = by_buyer.log_sum_exp(log_weights)
    log_ideal = log_weights + by_buyer.spread(demand.log_budgets - log_total)
    log_excess = log_bids - log_ideal
    log_got = by_buyer.log_sum_exp(segment_rho * (advantage + log_bids))
    log_best = rho * demand.log_budgets + (1 - rho) * log_total
    step = (segment_rho - 1) * log_excess
    misspent = np.abs(bids - np.exp(log_ideal)) * -np.expm1(-np.abs(step))
    ces = Reports(
        regret=-np.expm1(np.minimum(log_got - log_best, 0.0) / rho) + 0.0,
        misspend=by_buyer.max(misspent / linear.stake),
        gap=np.maximum(entropy_weight * by_buyer.sum(bids * log_excess), 0.0),
        phi=linear.reports.phi + entropy_weight * by_buyer.sum(bids * log_bids),
        phi_weight=budgets / rho,
        utility=utility_of(log_got + rho * linear.log_marginal_rates),
    )
    reports = Reports(*np.where(is_ces, ces, linear.reports))
    return linear._replace(reports=reports, step=np.where(by_buyer.spread(is_ces), step, linear.step))
