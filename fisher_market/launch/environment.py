"""Environment variables that make a node's process start sooner and stay smaller."""

import os
from pathlib import Path

_BLAS_THREADS = "OPENBLAS_NUM_THREADS"


def spare_blas_threads() -> None:
    """Call before NumPy is imported. Nodes do no linear algebra, so its threads only slow their start."""
    os.environ.setdefault(_BLAS_THREADS, "1")


def workers_environment() -> dict[str, str]:
    environment = os.environ | {
        _BLAS_THREADS: "1",  # nor would threads survive the fork
        # Left alone, glibc gives each round's small arrays back to the kernel, yet keeps the large ones of the start.
        "MALLOC_ARENA_MAX": "1",
        "MALLOC_MMAP_THRESHOLD_": str(2**20),
        "MALLOC_TRIM_THRESHOLD_": str(16 * 2**20),
    }
    root = Path(__file__).resolve().parents[2]
    if not root.name.endswith("-packages"):  # imported from a checkout that may not be installed
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root), environment.get("PYTHONPATH")]))
    return environment
