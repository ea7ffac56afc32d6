"""Try each path to the equilibrium in turn, fastest first, and return the first result that is measured to hold."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, safe_log, totals
from market_core.buyers.holding import Rule
from market_core.buyers.population import Population
from market_core.dynamics.in_memory import iterate
from market_core.market import Market
from market_core.measures.verification import ROUNDING
from market_core.proportional_response import share_out
from market_core.result import Result, Status
from market_core.segments import Segments
from market_core.solver.finish import exact_bids, misplaced
from market_core.solver.interior import central_path
from market_core.solver.limits.attempts import has_terms, solve_with_limits
from market_core.solver.program import Program, advantages
from market_core.solver.screening import estimate_prices, screen

_WORTH_SCREENING = 2000  # segments
_TEMPERATURES = (0.5, 0.15, 0.05, 0.015, 0.005)
_SCREENING_DOUBT = 0.01  # in a log price, after the last temperature
_MOST_WIDENINGS = 8
# The distance from which a finish is tried. It leaves CES bids as they are, so those must be right first.
_NEAR, _NEAR_FOR_CES = 1e-7, 1e-13
_NEAR_TIE = 1e-10  # the path cannot tell apart rates this close, so a last finish takes them as equal
_MOST_ROUNDS, _MOST_SEGMENT_ROUNDS = 50_000, 2_000_000_000
_TOO_FINE = "the tolerance is finer than the rounding of floating-point numbers allows, so choose a larger one"
_NOT_MET = "no method of the solver met the tolerance; a larger tolerance may be within its reach"


class _Attempt(NamedTuple):
    method: str
    rounds: int  # since the attempt before
    pair_bids: Floats


def solve_market(market: Market, tolerance: float = 1e-9, rule: Rule = Rule.NASH) -> Result:
    """The equilibrium, exact up to rounding if possible. If no path meets the tolerance, the best result, `stopped`."""
    population = Population(market)
    if population.is_the_papers or not all(map(has_terms, population.kinds)):
        return replace(_solve_the_program(market, population, tolerance), rule=str(rule))
    return solve_with_limits(market, population, tolerance, rule)


def _solve_the_program(market: Market, population: Population, tolerance: float) -> Result:
    whole, direct = population.segments, all(kind.fits_program for kind in population.kinds)
    attempts = chain(_screened(whole), _unscreened(whole)) if direct else iter(())
    best, least_error, rounds = None, np.inf, 0
    with np.errstate(all="ignore"):  # a path that overflows fails, and the next one takes over
        for attempt in chain(attempts, _by_rounds(market, whole, tolerance)):
            rounds += attempt.rounds
            if not _is_feasible(market, whole, attempt.pair_bids):
                continue
            result = Result.of_bids(
                market, attempt.pair_bids, tolerance=tolerance, method=attempt.method, rounds=rounds
            )
            if result.converged:
                return result
            error = max(result.regret, result.misspend)
            if best is None or error < least_error:
                best, least_error = result, error
            if attempt.method == "exact" and error < ROUNDING:
                return replace(result, reason=_TOO_FINE)
    assert best is not None  # the rounds' bids are always feasible
    return replace(best, status=Status.STOPPED, rounds=rounds, reason=_NOT_MET)


def _is_feasible(market: Market, whole: Segments, pair_bids: Floats) -> bool:
    """Regret and misspend take for granted that budgets and caps hold, and that money is not left idle."""
    if not (pair_bids >= 0).all() or (
        whole.has_caps and (pair_bids > whole.pair_bids(whole.caps) * (1 + ROUNDING)).any()
    ):
        return False
    excess = totals(whole.pairs()[0], pair_bids, len(market.buyers))[whole.buyers] / whole.spendable - 1
    return bool((np.where(whole.keeps_money, excess, np.abs(excess)) <= 10 * ROUNDING).all())


def _screened(whole: Segments) -> Iterator[_Attempt]:
    """Solve for the segments in doubt alone, and open more of them until the rest agree with the prices."""
    if len(whole.goods) < _WORTH_SCREENING:
        return
    log_prices, moves = estimate_prices(whole, _TEMPERATURES)
    log_prices, is_open, is_full = screen(whole, log_prices, _SCREENING_DOUBT + 2 * moves)
    rounds, doubt = 0, 5 * _SCREENING_DOUBT
    for _ in range(_MOST_WIDENINGS):
        method, steps, bids = _optimum(whole, Program.of(whole, is_open, is_full), log_prices, doubt)
        rounds += steps
        found = safe_log(whole.money_on_goods(bids))
        if not _any_misplaced(whole, bids, found):
            break
        moves = np.minimum(np.abs(found - log_prices), 5.0)
        log_prices, now_open, now_full = screen(whole, found, _SCREENING_DOUBT + moves)
        opened = ~is_open & (now_open | (now_full != is_full))
        if not opened.any():
            break
        is_open, is_full, doubt = is_open | opened, is_full & ~opened, max(doubt, float(moves.max()))
    yield _Attempt(method, rounds, whole.pair_bids(bids))


def _unscreened(whole: Segments) -> Iterator[_Attempt]:
    """Every segment open: first with bold steps, then with cautious ones from a better start."""
    if not len(whole.goods):
        yield _Attempt("exact", 0, np.empty(0))
        return
    program = Program.of(whole, np.ones(len(whole.goods), dtype=bool), np.zeros(len(whole.goods), dtype=bool))
    for temperatures, cautious in (((1.0,), False), ((1.0, 0.5, 0.5, 0.5), True)):
        log_prices = estimate_prices(whole, temperatures).log_prices
        method, steps, bids = _optimum(whole, program, log_prices, 1.0, cautious)
        yield _Attempt(method, steps, whole.pair_bids(bids))


def _by_rounds(market: Market, whole: Segments, tolerance: float) -> Iterator[_Attempt]:
    """The last resort: the rounds that `run` would make, in memory."""
    steps = islice(iterate(market), min(_MOST_ROUNDS, _MOST_SEGMENT_ROUNDS // len(whole.goods)))
    best = step = next(steps)
    for step in steps:
        best = min(best, step, key=lambda candidate: candidate.figures.error)
        if best.figures.error <= tolerance / 2:
            break
    yield _Attempt("accelerated", step.round, best.pair_bids)


def _optimum(
    whole: Segments, program: Program, log_prices: Floats, doubt: float, cautious: bool = False
) -> tuple[str, int, Floats]:
    """The method that got furthest, the Newton steps taken, and a bid on every segment of the market."""
    segments = program.segments
    if not len(segments.goods):
        return "exact", 0, program.whole_bids(whole, np.empty(0))
    near = _NEAR_FOR_CES if segments.has_entropy else _NEAR
    points = central_path(program, log_prices[program.goods], doubt, cautious)
    best, steps = next(points), 0
    for point in points:
        steps += 1
        if point.distance < best.distance:
            best = point
            if point.distance < near and (bids := exact_bids(program, point)) is not None:
                return "exact", steps, program.whole_bids(whole, bids)
    if not cautious and (bids := exact_bids(program, best, _NEAR_TIE)) is not None:
        return "exact", steps, program.whole_bids(whole, bids)
    return "interior-point", steps, program.whole_bids(whole, np.exp(share_out(segments, safe_log(best.bids))))


def _any_misplaced(whole: Segments, bids: Floats, log_prices: Floats) -> bool:
    too_good, too_bad = misplaced(advantages(whole, log_prices)[0], bids, whole.caps)
    return bool((whole.by_buyer.any(too_good | too_bad) & (whole.entropy_weights == 0)).any())
