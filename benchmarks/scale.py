"""Time and memory of the whole `run` command as a market grows tenfold: python -m benchmarks.scale [VALUES]..."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.common import COMMAND, row, table


def memory_of(process):
    """Of it and its children together, with shared pages counted once."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children()]:
            with suppress(psutil.NoSuchProcess):
                total += member.memory_full_info().pss
    return total


def measure(values, folder):
    market, output = folder / "market.json", folder / "result.json"
    subprocess.run([*COMMAND, "generate", "sparse", market, "--values", str(values)], check=True)
    began, peak = time.perf_counter(), 0
    with output.open("wb") as file:
        process = psutil.Popen([*COMMAND, "run", market, "--json"], stdout=file, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            time.sleep(max(0.2, values / 1e7))  # reading a large process's memory map is work too
    seconds = time.perf_counter() - began
    subprocess.run([*COMMAND, "verify", market, output, "--tol", "1e-6"], check=True, stdout=subprocess.DEVNULL)
    result = json.loads(output.read_bytes())
    return seconds, result["rounds"], result["seconds"] / (result["rounds"] + 1), peak


def main(sizes):
    table("Values", "Whole command", "Rounds to 1e-6", "A round", "Growth", "Peak memory", "A value")
    before = None
    for values in sizes:
        with tempfile.TemporaryDirectory() as name:
            seconds, rounds, each, peak = measure(values, Path(name))
        growth, before = f"{each / before:.1f}x" if before else "", each
        row(
            f"{values:,}",
            f"{seconds:,.0f} s",
            f"{rounds:,}",
            f"{each * 1e3:,.0f} ms",
            growth,
            f"{peak / 1e6:,.0f} MB",
            f"{peak / values:,.0f} B",
        )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [100_000, 1_000_000, 10_000_000])
