"""The solver's process: pickled problems come on standard input, and their proposals go to standard output."""

import os
import pickle
import queue
import sys
import threading
from typing import BinaryIO

from market_core.exact.problem import Problem
from market_core.exact.proposing import proposals_for
from market_wire.platforms import take_pipes


def main() -> None:
    questions, answers = take_pipes()
    problems: queue.SimpleQueue[Problem] = queue.SimpleQueue()
    threading.Thread(target=_read_until_the_coordinator_ends, args=(questions, problems), daemon=True).start()
    with answers:
        while True:
            try:
                proposals = proposals_for(problems.get())
            except Exception as error:  # anyone's numbers may be in it, and the rounds can do without an answer
                print(f"the solver of the exact finish failed: {error!r}", file=sys.stderr)
                proposals = None
            pickle.dump(proposals, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


def _read_until_the_coordinator_ends(questions: BinaryIO, problems: queue.SimpleQueue[Problem]) -> None:
    try:
        while True:
            problems.put(pickle.load(questions))
    finally:
        os._exit(0)  # even in the middle of a solve


if __name__ == "__main__":
    main()
