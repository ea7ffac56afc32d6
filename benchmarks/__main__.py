"""Every benchmark, or those named: `make bench ONLY="network start"`. Each prints Markdown."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

BENCHMARKS = (
    "solver",
    "command",
    "rounds",
    "network",
    "delay",
    "scale",
    "start",
    "recovery",
    "endurance",
    "soak",
    "exact",
    "live_changes",
    "whole_units",
)


def main(chosen):
    if unknown := [name for name in chosen if name not in BENCHMARKS]:
        sys.exit(f"There is no benchmark {unknown[0]!r}. Choose from: {', '.join(BENCHMARKS)}")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "grpcio", "cvxpy", "clarabel", "scs")
    )
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; Python {platform.python_version()}, {libraries}")
    # An installed package has cached bytecode, as the libraries that we are compared with do.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    failed = []
    for name in chosen or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


main(sys.argv[1:])
