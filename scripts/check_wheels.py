"""Check that `pip install` needs no compiler on a laptop: every release that it would choose there has a wheel.

A resolver that is told to use only wheels falls back on older releases, and pip does not. So the dependencies are
resolved both ways, and the two answers must agree.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
PLATFORMS = {
    "Windows": "x86_64-pc-windows-msvc",
    "Intel Mac": "x86_64-apple-darwin",
    "Apple silicon": "aarch64-apple-darwin",
}
PYTHONS = ("3.11", "3.14")
RESOLVE = (sys.executable, "-m", "uv", "--quiet", "--no-python-downloads", "pip", "compile", str(PROJECT))


def releases(platform: str, python: str, *options: str) -> set[str]:
    target = ("--python-platform", PLATFORMS[platform], "--python-version", python)
    command = [*RESOLVE, "--no-header", "--no-annotate", "--extra", "pandas", "--extra", "parquet", *target, *options]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(f"{platform}, Python {python}: {done.stderr.strip()}")
    return set(done.stdout.split())


def check(platform: str, python: str) -> str:
    wheels = releases(platform, python, "--only-binary", ":all:")
    if missing := releases(platform, python) - wheels:
        sys.exit(f"{platform}, Python {python}: no wheel for {', '.join(sorted(missing))}")
    return f"{platform}, Python {python}: all {len(wheels)} dependencies have wheels"


def main() -> None:
    with ThreadPoolExecutor(len(PLATFORMS) * len(PYTHONS)) as threads:  # each mostly waits for the package index
        for checked in [threads.submit(check, *target) for target in product(PLATFORMS, PYTHONS)]:
            print(checked.result())


if __name__ == "__main__":
    main()
