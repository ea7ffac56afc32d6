"""Clear a market in this process: try each path in turn, and return the first result that is measured to hold."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from market_core.arrays import Floats, safe_log
from market_core.demand import Demand
from market_core.iteration import iterate
from market_core.market import Market
from market_core.result import Result
from market_core.solver.finish import exact_bids, misplaced
from market_core.solver.interior import central_path
from market_core.solver.program import Program, advantages
from market_core.solver.screening import rough_log_prices, screen

SMALL = 2000
STAGES = [(1.0, 3), (0.3, 6), (0.1, 10), (0.03, 15), (0.01, 25), (0.004, 30)]
MARGIN = 0.01
KM = 2
DOUBT = 0.05
FINISH = 1e-7
V = False


def solve_market(market: Market, tolerance: float = 1e-9) -> Result:
    whole = Demand.of(market)
    best = None
    with np.errstate(all="ignore"):
        for method, rounds, bids in _candidates(market, whole):
            result = Result.of_bids(market, bids, tolerance=tolerance, method=method, rounds=rounds)
            if V > 1:
                print(method, rounds, result.regret, result.misspend)
            if result.converged:
                return result
            best = result
    return best


def _candidates(market, whole):
    if not len(whole.goods):
        yield "exact", 0, np.empty(0)
        return
    everything = np.ones(len(whole.goods), dtype=bool)
    rounds = 0
    if len(whole.goods) > SMALL:
        log_prices, moves = rough_log_prices(whole)
        log_prices, is_open, is_full = screen(whole, log_prices, MARGIN + KM * moves)
        for _ in range(8):
            program = Program.of(whole, is_open, is_full)
            if V > 1:
                print("program", len(program.segments), len(program.demand.budgets), len(program.goods))
            method, count, bids = _optimum(program, log_prices[program.goods], DOUBT, 0.0)
            rounds += count
            bids = program.whole_bids(whole, bids)
            log_prices = safe_log(whole.money_on_goods(bids))
            wrong = np.logical_or(
                *misplaced(advantages(whole, log_prices)[0], bids, whole.caps)
            ) & whole.by_buyer.spread(whole.rho == 1)
            if V > 1:
                print("wrong", wrong.sum(), count)
            if not wrong.any() or method != "exact":
                yield method, rounds, whole.pair_bids(bids)
                break
            log_prices, now_open, now_full = screen(whole, log_prices, np.full(whole.good_count, MARGIN))
            is_open |= now_open | wrong
            if is_full is not None:
                is_full &= ~is_open
    program = Program.of(whole, everything)
    log_prices = rough_log_prices(whole, [(1.0, 4)])[0][program.goods]
    for caution in (0.0, 0.2):
        method, count, bids = _optimum(program, log_prices, 1.0, caution)
        rounds += count
        yield method, rounds, whole.pair_bids(program.whole_bids(whole, bids))


def _optimum(program, log_prices, doubt, caution):
    if not len(program.segments):
        return "exact", 0, np.empty(0)
    best = None
    near = 1e-12 if program.demand.has_ces else FINISH
    for count, point in enumerate(central_path(program, log_prices, doubt, caution)):
        if V > 1:
            from market_core.solver import linear, finish
            import time

            print(count, f"{point.distance:.1e} {time.process_time():.3f}", linear.STATS, finish.LOG)
            linear.STATS.clear()
            finish.LOG.clear()
        if best is None or point.distance < best.distance:
            best = point
        if point.distance < near and (bids := exact_bids(program, point)) is not None:
            return "exact", count, bids
        if point.distance < 1e-15:
            break
    return "interior-point", count, best.bids
