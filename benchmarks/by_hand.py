"""For the benchmarks of faults: the tests' slow market, kept in mid-round, with each role started by hand."""

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from tests.faults.slow_market import ENDLESS, ByHand
from tests.support.processes import Processes


@contextmanager
def endless_market(*options):
    with tempfile.TemporaryDirectory() as folder, closing(Processes(Path(folder))) as processes:
        market = ByHand(processes, "--state", "state", *ENDLESS, *options)
        market.wait_for_rounds()
        yield market
