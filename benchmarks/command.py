"""The whole `fisher-market run` command on `movies`, beside the faster peer's solve alone. solver.py runs it."""

import json
import statistics
import subprocess
import time

from benchmarks.common import COMMAND, row, shared_path, table
from tests.support.equilibrium import assert_equilibrium


def compare_command(peer):
    path, times = shared_path("movies"), []
    for _ in range(3):
        began = time.perf_counter()
        output = subprocess.run([*COMMAND, "run", path, "--json"], capture_output=True, check=True).stdout
        times.append(time.perf_counter() - began)
    assert_equilibrium(json.loads(path.read_bytes()), result := json.loads(output))
    ours = statistics.median(times)
    table("`run movies.json --json`", "The faster peer", "Ratio")
    outcome = f"failed ({peer.failure})" if peer.failure else f"regret {peer.regret:.0e}"
    row(
        f"{ours:.1f} s, regret {result['regret']:.0e}",
        f"{peer.solver}, {peer.seconds:.0f} s, {outcome}",
        f"{peer.seconds / ours:.1f}x",
    )
