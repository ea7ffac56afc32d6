"""What a kind of buyer defines. The rest of the code asks the kind, and never works out which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from market_core import proportional_response
from market_core.arrays import TINY, Flags, Floats, Groups, Indices, members_of, totals
from market_core.buyers.bundles import Bundles, Options
from market_core.buyers.holding import Condition, Errors, Holding, Rule
from market_core.buyers.reports import Reports
from market_core.errors import InputError
from market_core.market_arrays import MarketArrays
from market_core.segments import Prices, Segments

HELD = 0.05  # a buyer lists a choice, whatever its rate, if it takes this share of its budget or of a good


class Parameter(NamedTuple):
    """A setting with one number or flag for each buyer."""

    name: str  # its key in a market file, and its field in Market, Agent and SetValuesRequest
    default: float | bool  # whose type is the parameter's
    headers: str  # that a table's column for it may have, with commas between
    # A released table or Agent subclass may use the name for something else, so it counts only where it is asked for.
    is_explicit: bool = False

    @property
    def is_flag(self) -> bool:
        return isinstance(self.default, bool)


class Context(NamedTuple):
    """What buyers are told of the whole market. Only those that decline have a use for it."""

    least_budget: float  # of any buyer: a good's price is negligible once its whole supply costs far less
    tolerance: float = 1e-6
    standing_tasks: Floats | None = None  # the units of each task that the standing bids were last said to run


@dataclass(eq=False, slots=True)
class Evaluation:
    """Some bids, measured at some prices."""

    reports: Reports
    # One entry a segment.
    step: Floats  # what `respond` adds to the log bids: for the paper's buyers, log(u/p) less the marginal log rate
    money: Floats  # on the good
    stake: Floats  # the smaller of that and the budget
    # One entry a buyer.
    log_marginal_rates: Floats  # needed only by a kind that `has_dead_bids`


class Places(NamedTuple):
    """Some buyers' choices, as positions in the market."""

    segments: Indices
    tasks: Indices
    keepers: Indices  # the buyers whose kept money is among them


class Margin(NamedTuple):
    """Where one buyer's spending stops, in words that are ready for the report."""

    binding_caps: str = ""  # such as "2 caps", or empty
    rate: str = ""  # the most that one more unit of money could earn, or empty if it can spend no more
    # Of a buyer with limits.
    max_units: str = ""  # that limit, if it binds
    max_each: str = ""  # the tasks or goods on which that binds
    budget_binds: bool = False
    rule: str = Rule.NASH


@dataclass(frozen=True, eq=False)
class Kind(Segments, ABC):
    """Any number of buyers of one kind. Each method works on all of them at once."""

    market: MarketArrays
    context: Context

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    fits_program: ClassVar[bool] = False  # its segments are its terms in solver/program.py; or else rounds solve it
    declines: ClassVar[bool] = False  # it may take less than its bids buy, as `holding` says
    pays: ClassVar[bool] = False  # its money is real, so whole units must not cost more than it has
    has_dead_bids: ClassVar[bool] = False  # a segment below the marginal rate gets nothing, so rounds may skip it
    rests_on_one_good: ClassVar[bool] = False  # with one live segment left, it spends its whole budget there

    @classmethod
    @abstractmethod
    def members(cls, market: MarketArrays) -> Flags:
        """The market's buyers that are of this kind, unless an earlier kind has them."""

    @classmethod
    def check(cls, market: MarketArrays) -> None:
        """Raises InputError for a parameter that is out of range, or is combined with what it excludes.

        It sees every buyer of the market, whatever its kind.
        """

    @classmethod
    def of(cls, market: MarketArrays, members: Flags, context: Context) -> Self:
        """Those of the members that can spend, with their tradable segments."""
        tradable = market.tradable()
        if not members.all():
            tradable &= np.repeat(members, np.diff(market.bounds))
        sizes = np.bincount(market.segment_buyers[tradable], minlength=len(market.buyers))
        buyers = np.flatnonzero(sizes)
        kept = slice(None) if tradable.all() else tradable  # a slice shares the market's memory
        goods = market.segment_goods[kept]
        return cls(
            good_count=len(market.goods),
            buyers=buyers,
            budgets=market.budgets[buyers],
            entropy_weights=np.broadcast_to(0.0, len(buyers)),
            by_buyer=Groups(sizes[buyers]),
            goods=goods,
            log_values=np.log(market.values[kept] * market.supplies[goods]),
            caps=market.caps[kept],
            market=market,
            context=context,
        )

    # Its bids are the paper's, unless it overrides these.
    opening_bids = proportional_response.even_split
    respond = proportional_response.respond

    @abstractmethod
    def evaluate(self, bids: Floats, prices: Prices) -> Evaluation:
        """Each buyer's regret and other figures, and the direction in which its bids should move.

        Bids may be 0. Only regret and misspend decide when to stop, so the other figures may be NaN.
        """

    def holding(self, bids: Floats, prices: Prices) -> Holding:
        """What a kind that `declines` takes of what its bids buy."""
        raise NotImplementedError

    def evaluate_placed(self, pair_bids: Floats, wanted: Holding, prices: Prices) -> tuple[Reports, Holding]:
        """The reports on bids that the exact finish proposed for the `wanted` units, and what it takes of those."""
        bids = self.segment_bids(pair_bids)
        return self.evaluate(bids, prices).reports, self.holding(bids, prices) if self.declines else wanted

    @property
    def choices(self) -> Groups:
        """By buyer, the things that a shortlist picks from: its segments, or its tasks."""
        return self.by_buyer

    def shortfalls(self, holding: Holding, money: Floats, listed: Flags) -> Floats:
        """How far each choice's log rate is below the marginal one among those `listed`, or 0 if much of it is held.

        By default every choice gets some money, so none falls short.
        """
        return np.zeros(len(listed))

    def places_in_market(self, chosen: Flags) -> Places:
        market, is_good = self.market, self.goods < self.good_count
        segments = members_of(market.bounds, self.buyers)
        tradable = segments[market.supplies[market.segment_goods[segments]] > 0]
        return Places(tradable[chosen[is_good]], self.buyers[:0], self.by_buyer.spread(self.buyers)[chosen & ~is_good])

    def assess(self, holding: Holding, money: Floats, rule: Rule) -> Reports:
        """The figures of buyers that hold these units, when each good's supply costs this money."""
        return self.evaluate(self.segment_bids(self._payments(holding, money)), Prices(money)).reports

    def errors(self, holding: Holding, money: Floats) -> Iterator[Errors]:
        """For each condition that regret takes for granted."""
        (buyers, goods), payments, caps = self.pairs(), self._payments(holding, money), self.pair_bids(self.caps)
        text = "spends {:.12g}, past its caps of {:.12g}"
        yield Errors(Condition.CAPS, payments / caps - 1, text, (payments, caps), buyers, goods)
        paid, due = totals(buyers, payments, len(self.market.buyers))[self.buyers], self.spendable
        idle = np.where(self.keeps_money, 0.0, 1 - paid / due)
        yield Errors(Condition.SPENDING, idle, "spends only {:.12g} of {:.12g}", (paid, due), self.buyers)
        is_free = np.where(money[goods] == 0, np.inf, 0.0)
        yield Errors(Condition.PRICE, is_free, "wants this good, which is free", (), buyers, goods)

    def is_at_a_limit(self, holding: Holding) -> bool:
        """Whether a limit on units holds any of its buyers back."""
        return False

    def options(self) -> Options:
        """The goods that it values, in the order of `pairs`."""
        buyers, goods = self.pairs()
        values = np.exp(self.log_values[self.pair_bounds[:-1][self.is_real_pair]]) / self.market.supplies[goods]
        count = len(goods)
        return Options(
            buyers, values, np.full(count, np.inf), np.full(count, -1), np.arange(count), goods, np.ones(count)
        )

    def units_in(self, holding: Holding) -> Floats:
        """Of each of its options."""
        return holding.units

    def log_utilities_of(self, bundles: Bundles, prices: Floats) -> Floats:
        """See `Valuation.log_utilities`. The prices are per unit, and say how many units a cap allows."""
        pairs = np.flatnonzero(self.is_real_pair)[bundles.options]
        segments, by_option = members_of(self.pair_bounds, pairs), Groups(np.diff(self.pair_bounds)[pairs])
        goods, units = self.goods[segments], by_option.spread(bundles.units)
        if self.has_caps or self.by_pair is not None:
            with np.errstate(over="ignore"):  # of a free good, a cap allows any amount
                before, room = (
                    caps[segments] / np.maximum(prices[goods], TINY) for caps in (self.caps_before, self.caps)
                )
            units = np.clip(units - before, 0.0, room)
        worths = units * np.exp(self.log_values[segments]) / self.market.supplies[goods]
        return np.log(bundles.by_bundle.sum(by_option.sum(worths)))

    def most_whole_units(self, prices: Floats, tolerance: float) -> Floats:
        """Of each option, by its caps or limits, before rounding. Prices are known only to the tolerance."""
        return np.full(self.pair_count, np.inf)

    def log_worths(self, bundles: Bundles) -> Floats:
        """Of each amount in the bundles, where a buyer has one value for a good."""
        goods = self.goods[bundles.options]
        return self.log_values[bundles.options] + np.log(bundles.units / self.market.supplies[goods])

    @property
    def groupings(self) -> tuple[Groups, ...]:
        """By buyer, for each thing that its rounds keep an array of."""
        return (self.by_buyer,)

    @property
    def least_spending(self) -> Floats:
        """What each buyer's bids sum to at least, with any kept money."""
        return self.spendable

    @classmethod
    def idle_reports(cls, budgets: Floats) -> Reports:
        """Of members that can buy nothing, and so have nothing to regret."""
        return Reports.filled(len(budgets), 0.0)

    @property
    def least_damping(self) -> Floats | float:
        """Acceleration divides each buyer's step by no less than this."""
        return 0.0

    @abstractmethod
    def explain(self, row: int, margin: Margin) -> str:
        """Why this one of its buyers spends as it does, in a sentence or two."""

    def fixed_shares(self, row: int) -> Floats | None:
        """The share of its budget that this buyer puts on each of its segments, if prices play no part in that."""
        return None

    @staticmethod
    def refuse(market: MarketArrays, offenders: Flags, cause: str) -> None:
        for index in np.flatnonzero(offenders)[:1]:
            raise InputError(f"buyer {market.buyers[index]!r}: {cause}")

    def stakes(self, prices: Prices) -> tuple[Floats, Floats]:
        """The `money` and `stake` of an evaluation."""
        money = prices.money[self.goods]
        return money, np.minimum(money, self.by_buyer.spread(self.budgets))

    def _payments(self, holding: Holding, money: Floats) -> Floats:
        goods = self.pairs()[1]
        return holding.units * (money[goods] / self.market.supplies[goods])
