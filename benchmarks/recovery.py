"""Seconds from a node's return until a round closes in which every buyer counts. The target is 5.

After SIGKILL the time runs from the start of the new process, so it includes Python's own start. Each absence
outlasts the keepalive, so every call has ended and every retry has backed off as far as it can.
"""

import signal
import threading
import time

from benchmarks.by_hand import endless_market
from benchmarks.common import row, table
from market_core.measures.trace import Round
from tests.support.processes import eventually

TARGET_SECONDS = 5.0
ABSENCE_SECONDS = 6.0
VICTIMS = {
    "a buyer": ["ann"],
    "a good": ["gpu"],
    "the coordinator": ["coordinator"],
    "everything": ["coordinator", "cpu", "gpu", "ann", "bob"],
}


def seconds_to_recover(market, full_rounds, names, paused):
    for name in names:
        market.nodes[name].signal(signal.SIGSTOP) if paused else market.kill(name)
    time.sleep(ABSENCE_SECONDS)
    seen, began = len(full_rounds), time.monotonic()
    for name in names:
        market.nodes[name].signal(signal.SIGCONT) if paused else market.start(name)
    # Rounds from before the fault may still arrive, so look for one that closed after everyone was seen to be up.
    eventually(lambda: len(full_rounds) > seen)
    status = eventually(lambda: not market.health() and market.client.status())
    return (
        eventually(
            lambda: next((at for at, *cursor in full_rounds[seen:] if cursor > [status.epoch, status.round]), None)
        )
        - began
    )


def main():
    full_rounds, slowest = [], 0.0
    with endless_market() as market:

        def watch():
            for event in market.client.follow():
                if isinstance(event, Round) and event.counted == event.buyer_count:
                    full_rounds.append((time.monotonic(), event.epoch, event.number))

        threading.Thread(target=watch, daemon=True).start()
        table("Back", "After SIGKILL (s)", "After SIGSTOP (s)")
        for label, names in VICTIMS.items():
            times = [seconds_to_recover(market, full_rounds, names, paused) for paused in (False, True)]
            row(label, *(f"{seconds:.1f}" for seconds in times))
            slowest = max(slowest, *times)
    print(f"\nThe slowest took {slowest:.1f} s, against a target of {TARGET_SECONDS:g} s.")


if __name__ == "__main__":
    main()
