"""Rounds to 1e-6, by method and schedule. They are counted in memory, where they equal the network's."""

from benchmarks.common import row, shared_path, table
from fisher_market import load_market
from market_core.dynamics.bidders import Method
from market_core.dynamics.schedule import Schedule, Turns
from tests.support.markets import SMALL_SHARED
from tests.support.rounds import cleared

_MOST_ROUNDS = 20_000


def rounds(market, method, turns=Turns.SYNCHRONOUS, most=_MOST_ROUNDS):
    result = cleared(market, method, Schedule(turns), most_rounds=most)
    return f"{result.rounds:,}" if result.converged else f"over {most:,}"


def main():
    table("Market", "PR", "Accelerated", "Poisson: PR", "Poisson: accelerated")
    for name in SMALL_SHARED:
        market = load_market(shared_path(name))
        row(
            name,
            *(
                rounds(market, method, turns)
                for turns in (Turns.SYNCHRONOUS, Turns.POISSON)
                for method in reversed(Method)
            ),
        )
    print()
    table("One buyer a round", "Buyers", "PR", "Accelerated")
    for name in ("gpus", "gpus_capped", "courses_ces"):
        market = load_market(shared_path(name))
        row(
            name,
            len(market.buyers),
            *(rounds(market, method, Turns.ROUND_ROBIN, 5 * _MOST_ROUNDS) for method in reversed(Method)),
        )


if __name__ == "__main__":
    main()
