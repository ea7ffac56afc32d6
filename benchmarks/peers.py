"""The solver's peers: CVXPY with Clarabel and with SCS, each at its default accuracy.

The model is Eisenberg-Gale with one variable a value, or the paper's program (2) where there are caps or kept money.
With limits or tasks it is Eisenberg-Gale with those constraints.
A peer runs in a process of its own under a time limit. Its answer is measured here, not by its own report.
"""

import math
import multiprocessing
import time
import warnings
from itertools import product
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from market_core.buyers.holding import Rule
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.result import Result

REPEAT_SECONDS = 1.0
_START_SECONDS = 120  # for a peer's process to import CVXPY and receive the market, which is not timed


class Scaling(NamedTuple):
    """Changes of units, which leave the equilibrium as it is but can change a peer's time a hundredfold."""

    values: str  # each buyer's values have a "max" or "sum" of 1, a proportional "share" worth 1, or are "raw"
    money: str  # the budgets have a "mean" or a "sum" of 1
    supply: str  # a good's supply is "one", or its "crowd": the buyers that it would serve under even bids

    def __str__(self):
        return "/".join(self)


EVERY_SCALING = [
    Scaling(*words) for words in product(("max", "sum", "share", "raw"), ("mean", "sum"), ("one", "crowd"))
]


class Run(NamedTuple):
    solver: str
    scaling: Scaling
    seconds: float  # to build the model and solve it; the time limit if that ran out
    failure: str = ""
    regret: float = math.nan
    cpu_seconds: float = math.nan


def eisenberg_gale(segments, scaling):
    """The problem for linear buyers, and a function that reads the bids off it once it is solved."""
    by_buyer, budgets = segments.by_buyer, segments.budgets / _money_unit(segments, scaling)
    supplies = np.ones(segments.good_count)
    if scaling.supply == "crowd":
        even_bids = by_buyer.spread(segments.budgets / segments.budgets.mean() / by_buyer.sizes)
        supplies = np.maximum(segments.money_on_goods(even_bids), 1e-9)
    values = np.exp(segments.log_values) / supplies[segments.goods]
    if scaling.values == "share":
        shares = by_buyer.spread(budgets) / segments.money_on_goods(by_buyer.spread(budgets))[segments.goods]
        values /= by_buyer.spread(by_buyer.sum(values * shares * supplies[segments.goods]))
    elif scaling.values != "raw":
        values /= by_buyer.spread(getattr(by_buyer, scaling.values)(values))

    amounts = cp.Variable(len(values), nonneg=True)
    clearing = _by_good(segments)[:-1] @ amounts <= supplies
    problem = cp.Problem(cp.Maximize(budgets @ cp.log(_by_buyer(segments, values) @ amounts)), [clearing])
    return problem, lambda: amounts.value * clearing.dual_value[segments.goods] * _money_unit(segments, scaling)


def spending_program(segments, scaling):
    """The same for the paper's program over bids, which covers every kind of buyer."""
    by_buyer, unit = segments.by_buyer, _money_unit(segments, scaling)
    kept = segments.goods == segments.good_count
    log_values = np.where(kept, 0.0, segments.log_values - np.log(unit))
    if scaling.values != "raw":
        log_values = log_values - by_buyer.spread(by_buyer.max(log_values))

    bids = cp.Variable(len(log_values), nonneg=True)
    money = _by_good(segments)[np.unique(segments.goods[~kept])] @ bids
    objective = -log_values @ bids - cp.sum(cp.entr(money) + money)
    if len(ces := np.flatnonzero(by_buyer.spread(segments.entropy_weights > 0))):
        objective -= by_buyer.spread(segments.entropy_weights)[ces] @ cp.entr(bids[ces])
    constraints = [_by_buyer(segments, np.ones(len(log_values))) @ bids == segments.spendable / unit]
    if len(capped := np.flatnonzero(np.isfinite(segments.caps))):
        constraints.append(bids[capped] <= segments.caps[capped] / unit)
    return cp.Problem(cp.Minimize(objective), constraints), lambda: bids.value * unit


def nash_program(buyers, scaling):
    """The same with limits, tasks and reserves. Its function reads the units of each task, and the prices."""
    by_buyer, limits, unit, market = buyers.limits.by_buyer, buyers.limits, _money_unit(buyers, scaling), buyers.market
    values = buyers.values
    if scaling.values != "raw":
        values = values / by_buyer.spread((by_buyer.max if scaling.values == "max" else by_buyer.sum)(values))
    sums = csr_array((np.ones(len(values)), np.arange(len(values)), by_buyer.bounds))
    needs = csr_array((buyers.need_units, (buyers.goods, buyers.segment_tasks)), shape=(buyers.good_count, len(values)))
    scales = 1 / np.maximum(market.supplies, 1e-9) if scaling.supply == "one" else np.ones(buyers.good_count)

    units = cp.Variable(len(values), nonneg=True)
    constraints = [(needs * scales[:, None]) @ units <= market.supplies * scales]
    # A limit that another one implies would only slow the peer down.
    if len(each := np.flatnonzero(limits.max_each < by_buyer.spread(limits.max_units))):
        constraints.append(units[each] <= limits.max_each[each])
    if len(total := np.flatnonzero(np.isfinite(limits.max_units))):
        constraints.append(sums[total] @ units <= limits.max_units[total])
    welfare = buyers.budgets / unit @ cp.log((sums * values) @ units) - (market.reserves @ needs) / unit @ units
    problem = cp.Problem(cp.Maximize(welfare), constraints)
    return problem, lambda: (units.value, market.reserves + constraints[0].dual_value * scales * unit)


def best_time(work):
    """The least wall and CPU seconds of as many calls as start within one second, and the last call's answer."""
    timings, deadline = [], time.perf_counter() + REPEAT_SECONDS
    while (started := time.perf_counter()) < deadline or not timings:
        cpu_started = time.process_time()
        answer = work()
        timings.append((time.perf_counter() - started, time.process_time() - cpu_started))
    return (*min(timings), answer)


def run_peer(market, solver, scaling, time_limit):
    """One peer's attempt at one market."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_attempt, args=(market, solver, scaling, theirs), daemon=True)
    process.start()
    theirs.close()
    started = time.perf_counter()
    try:
        if not ours.poll(_START_SECONDS):
            return Run(solver, scaling, 0.0, "did not start")
        ours.recv()
        started = time.perf_counter()
        if not ours.poll(time_limit + 2 * REPEAT_SECONDS):
            return Run(solver, scaling, time_limit, "time limit")
        seconds, cpu_seconds, (status, bids) = ours.recv()
    except EOFError:
        return Run(solver, scaling, time.perf_counter() - started, "crashed")
    finally:
        process.kill()
        process.join()
        ours.close()
    if bids is None:
        return Run(solver, scaling, seconds, status, cpu_seconds=cpu_seconds)
    return Run(solver, scaling, seconds, regret=regret_of(market, bids), cpu_seconds=cpu_seconds)


def regret_of(market, bids):
    """The largest regret under a peer's bids, once they are trimmed to the caps and budgets."""
    if isinstance(segments := Population(market).segments, Limited):
        units, prices = bids
        holding = segments.holding_of(segments.limits.trim(np.maximum(units, 0.0)))
        return float(segments.assess(holding, np.maximum(prices, 0.0) * market.supplies, Rule.NASH).regret.max())
    bids = np.clip(bids, 0.0, segments.caps)
    bids /= segments.by_buyer.spread(np.maximum(segments.by_buyer.sum(bids) / segments.budgets, 1.0))
    return Result.of_bids(market, segments.pair_bids(bids), tolerance=1.0, method="peer", rounds=0).regret


def _attempt(market, solver, scaling, pipe):
    warnings.simplefilter("ignore")  # the measured regret says how inaccurate an answer is
    segments = Population(market).segments
    model = spending_program if segments.has_caps or segments.has_kept_money or segments.has_entropy else eisenberg_gale
    model = nash_program if isinstance(segments, Limited) else model
    pipe.send("started")
    pipe.send(best_time(lambda: _solve(*model(segments, scaling), solver)))


def _solve(problem, read_bids, solver):
    try:
        problem.solve(solver=solver)
    except cp.SolverError:
        return "solver error", None
    return problem.status, read_bids() if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else None


def _money_unit(segments, scaling):
    return getattr(segments.budgets, scaling.money)()


def _by_buyer(segments, weights):
    return csr_array((weights, np.arange(len(weights)), segments.by_buyer.bounds))


def _by_good(segments):
    count = len(segments.goods)
    return csr_array((np.ones(count), (segments.goods, np.arange(count))), shape=(segments.good_count + 1, count))
