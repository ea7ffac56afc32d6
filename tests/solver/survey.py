"""Many seeded markets with limits, by each rule and by rounds: python -m tests.solver.survey FIRST LAST."""

import sys

from fisher_market import as_market, solve
from tests.support.equilibrium import assert_equilibrium
from tests.support.limited_markets import limited_document
from tests.support.rounds import cleared

WAYS = {
    "nash": solve,
    "equilibrium": lambda market: solve(market, rule="equilibrium"),
    "rounds": lambda market: cleared(market, most_rounds=50_000),
}


def main(first, last):
    failures = dict.fromkeys(WAYS, 0)
    for seed in range(first, last + 1):
        document = limited_document(seed)
        for way, clear in WAYS.items():
            if (result := clear(as_market(document))).converged:
                assert_equilibrium(document, result.to_dict(), result.tolerance)
            else:
                failures[way] += 1
                print(f"seed {seed}, {way}: {result}")
    print(f"Failures among {last - first + 1:,} markets: {failures}")
    return any(failures.values())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
