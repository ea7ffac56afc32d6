"""`whole=True` beside exhaustive search on many small markets: python -m tests.whole.survey FIRST LAST."""

import statistics
import sys

from fisher_market import solve
from tests.whole.small_markets import small_document, welfare_ratio


def main(first, last):
    ratios = {}
    for seed in range(first, last + 1):
        document = small_document(seed)
        ratios[seed] = welfare_ratio(document, solve(document, whole=True))
    missed = {seed: round(ratio, 4) for seed, ratio in ratios.items() if ratio < 1 - 1e-9}
    print(f"Of the best Nash welfare: {statistics.mean(ratios.values()):.4%} on average. Not the best: {missed}")
    return min(ratios.values()) < 0.98


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
