"""Whole commands, from the start of the process to its exit: python -m benchmarks.command.

solver.py also runs `compare_command`, which needs the time of a peer.
"""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.common import COMMAND, row, shared_path, table, timed
from fisher_market.files import load_market
from market_core.solver import solve_market
from tests.support.equilibrium import assert_equilibrium

# Each is a row, and is given the market's file as its last argument.
COMMAND_LINES = [
    "solve --json",
    "run --exact --json",
]
RUNS = 5


def compare_with_solver(folder):
    """On `sparse`. The solver and the commands take turns, so that a change in the machine's load affects all alike."""
    path, output = folder / "sparse.json", folder / "result.json"
    subprocess.run([*COMMAND, "generate", "sparse", path], check=True)
    market = load_market(path)
    solver_times, command_times = [], {line: [] for line in COMMAND_LINES}
    for _ in range(RUNS):
        solver_times.append(timed(solve_market, market)[0])
        for line, times in command_times.items():
            with output.open("wb") as file:
                times.append(timed(subprocess.run, [*COMMAND, *line.split(), path], stdout=file, check=True)[0])
    alone = statistics.median(solver_times)
    table("Command", "Values", "Whole command", "The solver alone", "Ratio")
    for line, times in command_times.items():
        whole = statistics.median(times)
        row(f"`{line}`", f"{len(market.values):,}", f"{whole:.1f} s", f"{alone:.1f} s", f"{whole / alone:.2f}x")


def compare_command(peer):
    """`run` on `movies`, beside the faster peer's solve alone."""
    path, times = shared_path("movies"), []
    for _ in range(3):
        seconds, done = timed(subprocess.run, [*COMMAND, "run", path, "--json"], capture_output=True, check=True)
        times.append(seconds)
    assert_equilibrium(json.loads(path.read_bytes()), result := json.loads(done.stdout))
    ours = statistics.median(times)
    table("`run movies.json --json`", "The faster peer", "Ratio")
    outcome = f"failed ({peer.failure})" if peer.failure else f"regret {peer.regret:.0e}"
    row(
        f"{ours:.1f} s, regret {result['regret']:.0e}",
        f"{peer.solver}, {peer.seconds:.0f} s, {outcome}",
        f"{peer.seconds / ours:.1f}x",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        compare_with_solver(Path(scratch))
