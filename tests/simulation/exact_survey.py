"""`python -m tests.simulation.exact_survey FIRST LAST` finishes random markets exactly, and counts their rounds."""

import logging
import sys
from collections import Counter

from tests.simulation.world import World
from tests.support.equilibrium import assert_equilibrium
from tests.support.limited_markets import limited_document
from tests.support.markets import random_document


def finished_exactly(seed):
    """Odd seeds have limits, tasks, complements and reserves. The tolerance asked for is loose."""
    document = limited_document(seed // 2) if seed % 2 else random_document(seed // 2)
    buyers = list(document["buyers"])
    packing = {"buyers": [part for part in (buyers[::2], buyers[1::2]) if part], "goods": [list(document["goods"])]}
    result = World(document, exact=True, tolerance=1e-3, as_if_large=seed % 3 == 0, **packing).finish()
    assert result.method == "accelerated+exact", result.warnings
    assert_equilibrium(document, result.to_dict(), 1e-9)
    return result


if __name__ == "__main__":
    logging.disable()
    rounds = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            rounds[finished_exactly(seed).rounds] += 1
        except AssertionError as error:
            print(f"seed {seed}: {error}"[:300], flush=True)
    print("Rounds:", ", ".join(f"{number} in {count}" for number, count in sorted(rounds.items())))
