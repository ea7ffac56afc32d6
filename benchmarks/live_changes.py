"""The rounds that a live market takes after one change, and those of a market with half its buyers willing."""

import random
from statistics import mean

from benchmarks.common import row, table
from benchmarks.simulated import cold_rounds, document_of, next_result, two_parts, world_of
from tests.support.markets import LIMITED_SHARED, SMALL_SHARED

MARKETS = [*SMALL_SHARED, *LIMITED_SHARED[:3]]
SMALL_FACTORS, LARGE_FACTORS = (1.01, 0.99), (2.0, 0.5)


def results_after_changes(name, factors, exact, with_buyers):
    """Each change follows the last, and is made to a budget, a supply or, in a process of its own, a buyer."""
    document, rng = document_of(name), random.Random(0)
    (odd_one,), others = two_parts(document, 1, seed=0)
    world = world_of(document, [[odd_one], others], live=True, exact=exact)
    while len(next_result(world).buyers) < len(document["buyers"]):
        pass

    def result_and_market():
        return (result := next_result(world)), world.market_of(result)

    for factor in factors:
        for kind in ("budgets", "supplies"):
            chosen, amount = rng.choice(list(getattr(world.terms[-1], kind).items()))
            world.change_terms(**{kind: {chosen: amount * factor}})
            yield result_and_market()
    if with_buyers:
        world.change_values(odd_one, lambda: rng.uniform(0.5, 2.0))
        yield result_and_market()
        world.processes[odd_one].leave()
        yield result_and_market()
        world.start(odd_one)
        yield result_and_market()


def against_cold_starts(name, factors, with_buyers):
    changes = results_after_changes(name, factors, exact=False, with_buyers=with_buyers)
    return [result.rounds / cold_rounds(market) for result, market in changes]


def half_willing(name):
    document = document_of(name)
    halves = [two_parts(document, len(document["buyers"]) // 2, seed) for seed in range(3)]
    worlds = (world_of(document, parts, exact=True, unwilling=["+".join(parts[1])]) for parts in halves)
    return mean(next_result(world).rounds for world in worlds) / cold_rounds(document)


def cells(exact, small, large, half):
    return (
        f"{mean(exact):.1f}, {max(exact)}",
        *(f"{mean(ratios):.2f}x, {max(ratios):.2f}x" for ratios in (small, large)),
        f"{mean(half):.2f}x",
    )


def main():
    table("Market", "All willing: rounds", "None willing: 1% changes", "None willing: large changes", "Half willing")
    everything = [], [], [], []
    for name in MARKETS:
        results = [result for result, _ in results_after_changes(name, SMALL_FACTORS + LARGE_FACTORS, True, True)]
        assert all(result.method.endswith("+exact") for result in results)
        columns = (
            [result.rounds for result in results],
            against_cold_starts(name, 2 * SMALL_FACTORS, with_buyers=False),
            against_cold_starts(name, LARGE_FACTORS, with_buyers=True),
            [half_willing(name)],
        )
        row(name, *cells(*columns))
        for known, column in zip(everything, columns, strict=True):
            known += column
    row("all", *cells(*everything))


if __name__ == "__main__":
    main()
