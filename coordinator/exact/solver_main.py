"""The solver's process: pickled problems come on standard input, and their proposals go to standard output."""

import os
import pickle
import queue
import sys
import threading

from market_core.exact.problem import Problem
from market_core.exact.proposing import proposals_for


def main() -> None:
    problems: queue.SimpleQueue[Problem] = queue.SimpleQueue()
    threading.Thread(target=_read_until_the_coordinator_ends, args=(problems,), daemon=True).start()
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a library that prints must not spoil an answer
        while True:
            try:
                proposals = proposals_for(problems.get())
            except Exception as error:  # anyone's numbers may be in it, and the rounds can do without an answer
                print(f"the solver of the exact finish failed: {error!r}", file=sys.stderr)
                proposals = None
            pickle.dump(proposals, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


def _read_until_the_coordinator_ends(problems: queue.SimpleQueue[Problem]) -> None:
    try:
        while True:
            problems.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # even in the middle of a solve


if __name__ == "__main__":
    main()
