"""The rounds and the time that `run` takes on the shared markets with limits."""

from benchmarks.common import row, shared_path, table
from fisher_market import run


def main():
    table("Market", "Status", "Rounds", "Time")
    for name in ("gpu_jobs", "cluster", "seats", "sections"):
        result = run(shared_path(f"limits/{name}"), max_rounds=1_500)
        row(f"`{name}`", str(result.status), f"{result.rounds:,}", f"{result.seconds:.1f} s")


if __name__ == "__main__":
    main()
