"""Time and memory of the whole `run` command as a market grows tenfold: python -m benchmarks.scale --help."""

import json
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import psutil

from benchmarks.common import COMMAND, row, table


def memory_of(process):
    """Of it and its children together, with shared pages counted once."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                total += member.memory_full_info().pss
    return total


def measure(values, tol, market, *options):
    output = market.with_name("result.json")
    began, peak = time.perf_counter(), 0
    with output.open("wb") as file:
        process = psutil.Popen([*COMMAND, "run", market, "--json", "--tol", tol, *options], stdout=file)
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            time.sleep(max(0.1, values / 1e7))  # reading a large process's memory map is work too
    seconds = time.perf_counter() - began
    subprocess.run([*COMMAND, "verify", market, output, "--tol", tol], check=True, stdout=subprocess.DEVNULL)
    result = json.loads(output.read_bytes())
    return seconds, result["rounds"], result["seconds"] / (result["rounds"] + 1), peak


@click.command()
@click.argument("sizes", nargs=-1, type=int)
@click.option("--tol", default="1e-6", show_default=True, help="A looser one is quicker.")
def main(sizes, tol):
    """Clear sparse markets of these numbers of values, by default 100,000 to 10 million."""
    table("Values", "Command", "Time", "Faster by", "Rounds", "A round", "Peak memory", "A value")
    for values in sizes or (100_000, 1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as name:
            market = Path(name, "market.json")
            subprocess.run([*COMMAND, "generate", "sparse", market, "--values", str(values)], check=True)
            plain, exact = measure(values, tol, market), measure(values, "1e-9", market, "--exact")
        for command, (seconds, rounds, each, peak) in {f"`run` to {tol}": plain, "`run --exact`": exact}.items():
            times = f"{seconds:,.0f} s", f"{plain[0] / seconds:.1f}x", f"{rounds:,}", f"{each * 1e3:,.0f} ms"
            row(f"{values:,}", command, *times, f"{peak / 1e6:,.0f} MB", f"{peak / values:,.0f} B")


if __name__ == "__main__":
    main()
