"""Progress on standard error: a line that changes in place on a terminal, a few plain lines anywhere else."""

import contextlib
import math
import os
import sys
import threading
import time
from typing import TYPE_CHECKING, Self

from coordinator.observer.wording import measure, printable, waiting
from market_core.finish_step import FinishStep
from market_core.measures.trace import Overview, Round

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

_PATIENCE_SECONDS = 1.5  # a shorter wait is not worth a word
_PLAIN_EVERY_SECONDS = 5.0
_TICK_SECONDS = 0.1
_BAR_WIDTH = 16
_FINISH_STEPS = {
    FinishStep.SHORTLIST: "shortlists sent",
    FinishStep.PROPOSAL: "proposed bids placed",
    FinishStep.RESTORE: "earlier bids restored",
}


class ProgressDisplay:
    """Any thread may call any method. A thread of its own redraws the line, so a round never waits for that."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._ticker = threading.Thread(target=self._tick, name="progress", daemon=True)
        self._live: Live | None = None
        self._round: Round | None = None
        self._tolerance = math.nan
        self._wait, self._wait_began, self._wait_told = "", 0.0, ""
        self._began = self._round_told_at = time.monotonic()
        self._wait_told_at = -math.inf

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
            from rich.console import Console
            from rich.live import Live

            console = Console(stderr=True, markup=False, emoji=False, highlight=False)
            self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
            self._live.start()
        self._ticker.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._ticker.join()
        if self._live is not None:
            with contextlib.suppress(OSError):
                self._live.stop()
            self._live = None

    def record(self, round: Round) -> None:
        self._round, now = round, time.monotonic()
        is_milestone = str(round.number).rstrip("0") in ("", "1") and round.number != 1  # 0, 10, 100, ...
        if self._live is None and (
            is_milestone or round.finish_step or now - self._round_told_at >= _PLAIN_EVERY_SECONDS
        ):
            self._round_told_at = now
            self.note(f"Round {round.number:,}: {_figures(round)}")

    def update(self, overview: Overview) -> None:
        with self._lock:
            if not self._wait:
                self._wait_began, self._wait_told = time.monotonic(), ""
            self._wait, self._tolerance = waiting(overview), overview.tolerance

    def note(self, text: str) -> None:
        """A line that stays."""
        line = "\n".join(map(printable, text.rstrip("\n").split("\n")))
        with self._lock, contextlib.suppress(OSError):  # a closed standard error must not end the run
            if self._live is not None:
                self._live.console.print(line, soft_wrap=True)
            else:
                print(line, file=sys.stderr, flush=True)

    def _tick(self) -> None:
        while not self._closing.wait(_TICK_SECONDS):
            now = time.monotonic()
            wait = self._wait if now - self._wait_began >= _PATIENCE_SECONDS else ""
            if self._live is not None:
                with contextlib.suppress(OSError):
                    self._live.update(self._picture(wait, now - self._began), refresh=True)
            elif wait and wait != self._wait_told and now - self._wait_told_at >= _PLAIN_EVERY_SECONDS:
                self._wait_told, self._wait_told_at = wait, now
                self.note(wait)

    def _picture(self, wait: str, seconds: float) -> "RenderableType":
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        round = self._round
        text = Text("Starting", "bold") if round is None else Text.assemble((f"Round {round.number:,}", "bold"))
        text.append(f"  {seconds:.0f} s", "dim")
        if round is not None:
            text.append(f"  {_figures(round)}")
        text.no_wrap, text.overflow = True, "crop"
        line = Table.grid(padding=(0, 1))
        line.add_column(width=_BAR_WIDTH, no_wrap=True)
        line.add_row(ProgressBar(total=1.0, completed=self._share_done(), width=_BAR_WIDTH), text)
        return Group(line, Text(wait, "yellow")) if wait else line

    def _share_done(self) -> float:
        """How many of the digits that the tolerance asks for are there."""
        error = math.nan if self._round is None else self._round.figures.error
        if not (error < 1 and self._tolerance < 1):
            return 0.0
        return math.log(max(error, self._tolerance)) / math.log(self._tolerance)


def _figures(round: Round) -> str:
    figures = round.figures
    text = f"regret {measure(figures.regret)}, misspend {measure(figures.misspend)}, gap {measure(figures.gap)}"
    if round.finish_step:
        text += f", {_FINISH_STEPS[round.finish_step]}"
    if round.counted < round.buyer_count:
        text += f", {round.counted:,} of {round.buyer_count:,} buyers counted"
    return text
