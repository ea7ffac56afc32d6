"""The whole `fisher-market run` command on `movies`, beside the faster peer's solve alone."""

import json
import statistics
import subprocess
import time

from benchmarks.common import COMMAND, row, shared_path, table
from benchmarks.solver import faster_peer
from fisher_market import load_market
from tests.support.equilibrium import assert_equilibrium


def main():
    path, times = shared_path("movies"), []
    for _ in range(3):
        began = time.perf_counter()
        output = subprocess.run([*COMMAND, "run", path, "--json"], capture_output=True, check=True).stdout
        times.append(time.perf_counter() - began)
    assert_equilibrium(json.loads(path.read_bytes()), result := json.loads(output))
    ours, peer = statistics.median(times), faster_peer(load_market(path), "movies", time_limit=200)
    table("`run movies.json --json`", "The faster peer", "Ratio")
    outcome = f"failed ({peer.failure})" if peer.failure else f"regret {peer.regret:.0e}"
    row(
        f"{ours:.1f} s, regret {result['regret']:.0e}",
        f"{peer.solver}, {peer.seconds:.0f} s, {outcome}",
        f"{peer.seconds / ours:.1f}x",
    )


if __name__ == "__main__":
    main()
