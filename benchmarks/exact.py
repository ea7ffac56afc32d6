"""The rounds and the time that `run --exact` takes to 1e-9, beside `run` to 1e-6. Both are over gRPC."""

from benchmarks.common import checked_error, row, shared_path, table
from fisher_market import load_market, run
from market_core.generators import GENERATORS
from tests.support.markets import LARGE_SHARED, LIMITED_SHARED, SMALL_SHARED


def main():
    table("Market", "`run`: rounds", "Time", "`run --exact`: rounds", "Time", "Error")
    for name in (*SMALL_SHARED, *LARGE_SHARED, "sparse", *LIMITED_SHARED):
        market = GENERATORS[name]() if name in GENERATORS else load_market(shared_path(name))
        plain, exact = run(market, max_rounds=1_500), run(market, tol=1e-9, exact=True)
        assert plain.converged, plain.reason
        assert exact.method.endswith("+exact"), exact.warnings
        cells = [cell for result in (plain, exact) for cell in (f"{result.rounds:,}", f"{result.seconds:.1f} s")]
        row(name, *cells, f"{checked_error(market, exact):.0e}")


if __name__ == "__main__":
    main()
