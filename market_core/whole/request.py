"""Which whole units are wanted, and how they are added to a result."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from market_core.errors import InputError, listing
from market_core.market import Market
from market_core.result import Result
from market_core.whole import MOST_PERIODS

_MOST_UNITS = 1e15  # beyond this, doubles cannot count whole units reliably
_MOST_SCHEDULE_ENTRIES = 50_000_000


@dataclass(frozen=True)
class WholeUnits:
    """The arguments of `solve` and `run`. Raises InputError for bad ones."""

    whole: bool = False
    lottery: int | None = None
    periods: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.whole, bool | np.bool_):
            raise InputError(f"whole must be True or False, not {self.whole!r}")
        if self.lottery is not None and not _is_count(self.lottery, 0, 2**53):
            raise InputError(f"lottery must be a seed, which is a whole number from 0 to 2^53, not {self.lottery!r}")
        if self.periods is not None and not _is_count(self.periods, 1, MOST_PERIODS):
            raise InputError(f"periods must be a whole number from 1 to {MOST_PERIODS:,}, not {self.periods!r}")
        if self.whole and self.lottery is not None:
            raise InputError("whole and lottery cannot be combined, since each gives the one allocation in whole units")

    def __bool__(self) -> bool:
        return bool(self.whole) or self.lottery is not None or self.periods is not None

    def market_for(self, market: Market) -> Market:
        """The market to clear."""
        if (self.periods or 0) * len(market.buyers) > _MOST_SCHEDULE_ENTRIES:
            most = _MOST_SCHEDULE_ENTRIES // len(market.buyers)
            raise InputError(
                f"periods is {self.periods:,}, but a schedule for {len(market.buyers):,} buyers "
                f"can have {most:,} periods at most"
            )
        return rounded_down(market) if self else market

    def added_to(self, result: Result, market: Market) -> Result:
        """`market` is as the user gave it, and `result` is that of `market_for` it."""
        if not self:
            return result
        from market_core.whole.best import best_units  # these need SciPy, which `run` otherwise does without
        from market_core.whole.lottery import drawn_units
        from market_core.whole.shares import Shares
        from market_core.whole.time_sharing import spells

        shares = Shares.of(rounded_down(market), result)
        warnings = [*_rounding_warnings(market), *result.warnings]
        if self.whole or self.lottery is not None:
            units = best_units(shares) if self.lottery is None else drawn_units(shares, int(self.lottery))
            goods, tasks = shares.valuation.by_name(units)
            owners = (market.buyers[buyer] for buyer in np.unique(market.tasks.buyers).tolist())
            result = replace(
                result,
                whole={buyer: goods.get(buyer, {}) for buyer in result.buyers},
                whole_tasks={buyer: tasks.get(buyer, {}) for buyer in owners},
                lottery=None if self.lottery is None else int(self.lottery),
            )
        if self.periods is not None:
            periods = [
                period
                for units, count in spells(shares, int(self.periods))
                for period in [shares.valuation.by_name(units)] * count
            ]
            schedule, schedule_tasks = zip(*periods, strict=True)
            result = replace(result, schedule=schedule, schedule_tasks=schedule_tasks if market.tasks else ())
        if (self.lottery is not None or self.periods is not None) and shares.pays.any():
            payers = listing([market.buyers[buyer] for buyer in np.flatnonzero(shares.pays)])
            warnings.append(f"A draw or a period keeps within caps and budgets only on average: {payers}")
        return replace(result, warnings=tuple(warnings))


def rounded_down(market: Market) -> Market:
    """With whole supplies and limits."""
    for good in np.flatnonzero(market.supplies > _MOST_UNITS)[:1]:
        cause = f"a supply of {market.supplies[good]:g} is too large to count in whole units, so use a larger unit"
        raise InputError(f"good {market.goods[good]!r}: {cause}")
    return replace(
        market,
        supplies=np.floor(market.supplies),
        max_units=np.floor(market.max_units),
        max_each=None if market.max_each is None else np.floor(market.max_each),
        tasks=replace(market.tasks, max_each=np.floor(market.tasks.max_each)),
    )


def _rounding_warnings(market: Market) -> list[str]:
    limited = np.floor(market.max_units) < market.max_units
    limited[market.tasks.buyers[np.floor(market.tasks.max_each) < market.tasks.max_each]] = True
    if market.max_each is not None:
        limited[market.segment_buyers[np.floor(market.max_each) < market.max_each]] = True
    cases = ("Supply", market.goods, market.supplies % 1 > 0), ("Limits", market.buyers, limited)
    return [
        f"{what} rounded down to whole units: {listing([names[index] for index in np.flatnonzero(found)])}"
        for what, names, found in cases
        if found.any()
    ]


def _is_count(number: object, least: int, most: int) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool) and least <= int(number) <= most
