"""How long commands take to start, beside Python with only the libraries that they cannot do without."""

import socket
import statistics
import subprocess
import sys
import time
from importlib.resources import files

from benchmarks.common import COMMAND, row, table

_REPEATS = 15


def seconds_to_first_line(command):
    """A node's first line says that it is serving."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        line = process.stdout.readline()
        seconds = time.perf_counter() - began
        process.kill()
    assert any(word in line for word in ("Usage", "serving", "imported")), line
    return seconds


def main():
    table("Start", "Ours", "Python importing", "Ratio")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        at = ["--coordinator", f"127.0.0.1:{silent.getsockname()[1]}"]
        for arguments, libraries in (
            (["--help"], "click"),
            (["good", "h100", *at], "numpy, grpc"),
            (["buyer", str(files("fisher_market") / "example.json"), "--name", "vision", *at], "numpy, grpc"),
        ):
            commands = (
                [*COMMAND, *arguments],
                [sys.executable, "-c", f"import {libraries}; print('imported', flush=True)"],
            )
            timings = [list(map(seconds_to_first_line, commands)) for _ in range(_REPEATS)]
            ours, floor = map(statistics.median, zip(*timings, strict=True))
            row(
                f"`{arguments[0]}`",
                f"{ours * 1e3:.0f} ms",
                f"{libraries}: {floor * 1e3:.0f} ms",
                f"{ours / floor:.2f}x",
            )


if __name__ == "__main__":
    main()
