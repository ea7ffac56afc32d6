"""Check anyone's whole units against what docs/whole-units.md promises of them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, pair_keys, totals
from market_core.buyers.holding import Condition, Errors
from market_core.market import Market
from market_core.measures.verification import ROUNDING, Claim, Failure, OfTasks, failures_of, holding_of, verify
from market_core.result import Result
from market_core.valuation import Valuation
from market_core.whole.carrying import shrinkage
from market_core.whole.shares import Shares

_EXACT = (Condition.NUMBERS, Condition.SUPPLY, Condition.LIMITS, Condition.NEEDS, Condition.WASTE)
_OF_MONEY = (Condition.BUDGET, Condition.CAPS)
_SLACK = 1e-7  # in units, for the rounding errors in a share
_NOT_ROUNDED = "has {:.12g} units, which is not its share of {:.12g} rounded down or up"


class WholeClaims(NamedTuple):
    """Each has the prices of the fractional allocation."""

    whole: Claim | None
    is_drawn: bool
    schedule: list[Claim]
    carries_over: bool = False  # `whole` is a live market's rounding

    def __bool__(self) -> bool:
        return self.whole is not None or bool(self.schedule)


def broken_promises(
    valuation: Valuation, fractional: Claim, claims: WholeClaims, tolerance: float
) -> Iterator[Failure]:
    """The fractional allocation's numbers must be usable."""
    shares = Shares.tidied(valuation, units_in(valuation, fractional), 0.0)
    if claims.whole is not None:
        yield from _within("the whole units", _failures(shares, claims.whole, claims.is_drawn, tolerance))
    for number, (before, claim) in enumerate(zip([None, *claims.schedule], claims.schedule, strict=False), 1):
        if claim is not before:
            yield from _within(f"period {number}", _failures(shares, claim, True, tolerance))
    if claims.schedule:
        yield from _within("the schedule", failures_of(shares.market, _schedule_errors(shares, claims.schedule), 0.0))


def broken_roundings(market: Market, fractional: Claim, whole: Claim) -> Iterator[Failure]:
    """A live market knows neither limits nor needs, so it promises only to round each amount, within the supplies."""
    count, good_count = len(fractional.units), len(market.goods)
    sold, used = (totals(claim.goods, claim.units, good_count) for claim in (fractional, whole))
    keys, rows = np.unique(
        np.concatenate([pair_keys(claim.buyers, claim.goods, good_count) for claim in (fractional, whole)]),
        return_inverse=True,
    )
    buyers, goods = np.divmod(keys, good_count)
    shares = totals(rows[:count], fractional.units, len(keys)) * shrinkage(sold, market.supplies)[goods]
    units = totals(rows[count:], whole.units, len(keys))
    is_off = (units % 1 > 0) | ~(np.abs(units - shares) < 1)
    too_many = "has {:.12g} units handed out, but a supply of {:.12g}"
    errors = (
        Errors(Condition.ROUNDING, _sizes(is_off), _NOT_ROUNDED, (units, shares), buyers, goods),
        Errors(
            Condition.SUPPLY,
            _sizes(used > market.supplies),
            too_many,
            (used, market.supplies),
            None,
            np.arange(good_count),
        ),
    )
    return _within("the whole units", failures_of(market, errors, 0.0))


def envy_beyond_one_unit(valuation: Valuation, audited: Result) -> Iterator[Failure]:
    """The best allocation has none, if all the buyers are linear, without limits, and have the same budget."""
    market, fairness = valuation.market, audited.whole_fairness
    if audited.lottery is None and fairness is not None and fairness.envy_beyond_one_unit is not None:
        is_plain = valuation.is_linear_without_limits[valuation.buyers].all()
        if is_plain and len(np.unique(market.budgets[valuation.buyers])) == 1:
            envy = np.nan_to_num(fairness.envy_beyond_one_unit, posinf=np.inf)
            errors = Errors(Condition.ENVY, envy, "envies another by more than one unit", (), np.arange(len(envy)))
            yield from _within("the whole units", failures_of(market, [errors], 0.0))


def units_in(valuation: Valuation, claim: Claim) -> Floats:
    return valuation.units_in(holding_of(valuation.market, valuation.population, claim)[0])


def _failures(shares: Shares, claim: Claim, is_rounded: bool, tolerance: float) -> list[Failure]:
    market, valuation = shares.market, shares.valuation
    failures = list(verify(market, claim, 0.0, valuation.population, _EXACT).failures)
    if any(failure.condition is Condition.NUMBERS for failure in failures):
        return failures
    units = units_in(valuation, claim)
    errors = [_of_options(valuation, Condition.WHOLE, units % 1 > 0, "has {:.12g} units, which is not whole", units)]
    used, sold = valuation.usage(units), valuation.usage(shares.units)
    is_resold = (market.reserves > 0) & (used > np.ceil(sold + _SLACK) * (1 + ROUNDING))
    text = "has {:.12g} units handed out, but only {:.12g} sold at its reserve"
    errors.append(Errors(Condition.RESERVE, _sizes(is_resold), text, (used, sold), goods=np.arange(len(used))))
    if is_rounded:
        errors += _rounding_errors(shares, units)
    elif shares.pays.any():
        payers = {market.buyers[buyer] for buyer in np.flatnonzero(shares.pays)}
        of_money = verify(market, claim, tolerance, valuation.population, _OF_MONEY).failures
        failures += (failure for failure in of_money if failure.buyer in payers)
    return [*failures, *failures_of(market, errors, 0.0)]


def _rounding_errors(shares: Shares, units: Floats) -> Iterator[Errors | OfTasks]:
    valuation = shares.valuation
    yield _of_options(valuation, Condition.ROUNDING, _is_far(units, shares.units), _NOT_ROUNDED, units, shares.units)
    total, share = valuation.per_buyer(units), valuation.per_buyer(shares.units)
    may_fall_short = valuation.per_buyer((~shares.is_exact).astype(np.float64)) > 0
    is_off = _is_far(total, share) & ~(may_fall_short & (total < share))
    text = "has {:.12g} units in all, which is not its share of {:.12g} rounded down or up"
    yield Errors(Condition.ROUNDING, _sizes(is_off), text, (total, share), np.arange(len(total)))


def _schedule_errors(shares: Shares, periods: list[Claim]) -> Iterator[Errors | OfTasks]:
    got = sum((units_in(shares.valuation, claim) for claim in periods), np.zeros(len(shares.units)))
    due = len(periods) * shares.units
    is_off = (np.abs(got - due) > 1 + _SLACK * len(periods)) & (shares.is_exact | (got > due))
    text = "gets {:.12g} units over all the periods, but is due {:.12g}"
    yield _of_options(shares.valuation, Condition.ROUNDING, is_off, text, got, due)


def _is_far(units: Floats, shares: Floats) -> Flags:
    """Whether they are not the shares rounded down or up."""
    is_far: Flags = (units < np.floor(shares)) | (units > np.ceil(shares))
    return is_far


def _of_options(
    valuation: Valuation, condition: Condition, fails: Flags, text: str, *figures: Floats
) -> Errors | OfTasks:
    goods = np.where(valuation.task_places < 0, valuation.first_goods, -1)
    return OfTasks(Errors(condition, _sizes(fails), text, figures, valuation.buyers, goods), valuation.task_places)


def _sizes(fails: Flags) -> Floats:
    """These promises are kept or not, whatever the tolerance."""
    return np.where(fails, np.inf, 0.0)


def _within(part: str, failures: Iterable[Failure]) -> Iterator[Failure]:
    return (failure._replace(part=part) for failure in failures)
