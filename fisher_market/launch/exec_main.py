"""A worker as a program: `python -m fisher_market.launch.exec_main LABEL`. The label is there for process lists."""

import gc
import os
import traceback

from fisher_market.launch.exec_starter import Pipes
from market_wire.platforms import take_pipes


def main() -> None:
    launcher = Pipes(*take_pipes())
    try:
        gc.disable()  # imports make no garbage
        from fisher_market.launch.worker import work

        gc.enable()
        work(launcher)
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # Python's own exit would abort, since a thread is still reading from the launcher


if __name__ == "__main__":
    main()
