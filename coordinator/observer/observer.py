"""Takes the coordinator's feed, writes trace.csv and report.html, and keeps what the live page shows."""

import contextlib
import logging
import threading
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Self

from coordinator.observer.history import History, PriceHistory, Snapshot
from coordinator.observer.reference import Reference, divergence_bound
from coordinator.observer.trace_file import Row, TraceFile
from coordinator.observer.wording import is_blank
from market_core.buyers.population import Population
from market_core.errors import SystemFailure
from market_core.market import Market
from market_core.measures.trace import Overview, Round
from market_core.result import Result
from market_wire.platforms import replace_file

_log = logging.getLogger(__name__)


class Observer:
    """Any thread may call any method.

    A file that cannot be written must not cost anyone the result, so it is logged and kept in `failure`, not raised.
    """

    def __init__(self, out: Path | None, reference: Reference | None = None, market: Market | None = None) -> None:
        self.written: list[Path] = []
        self.failure: str | None = None
        self._out = out
        self._reference = reference
        self._market = market or (reference.market if reference else None)
        self._lock = threading.Lock()
        self._report_lock = threading.Lock()  # its own, so that rounds do not wait for a report
        self._history, self._prices = History(), PriceHistory()
        self._trace: TraceFile | None = None
        self._tracing = out is not None
        self._latest: Round | None = None
        self._overview: Overview | None = None
        self._result: Result | None = None
        self._result_is_current = False
        self._rounds_seen = self._rounds_undone = 0
        self._log_mn: float | None = None
        self._population: Population | None = None
        self._round_is_the_papers = True

    def __enter__(self) -> Self:
        if self._out is not None:
            try:
                self._out.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SystemFailure(f"cannot make the folder {self._out}: {error.strerror}") from None
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._stop_tracing()

    def take(self, event: Round | Overview | Result) -> None:
        if isinstance(event, Round):
            self.record(event)
        elif isinstance(event, Overview):
            self.update(event)
        else:
            self.finish(event)

    def record(self, round: Round) -> None:
        """Take a closed round. Raises InputError if it cannot be a round of the reference market."""
        figures = round.figures
        with self._lock:
            row = {
                "round": round.number,
                "phi": figures.phi,
                "gap": figures.gap,
                "regret": figures.regret,
                "misspend": figures.misspend,
                "price_movement": round.price_movement,
                "seconds": round.seconds,
                "counted": round.counted,
                **(self._reference.measure(round) if self._reference else {}),
                "finish_step": round.finish_step.value,
            }
            self._history.add(round, row)
            self._latest, self._result_is_current = round, False
            self._round_is_the_papers = round.is_the_papers
            self._rounds_seen += 1
            if self._out is not None and self._tracing:
                self._write_row(self._out / "trace.csv", row)

    def update(self, overview: Overview) -> None:
        with self._lock:
            self._overview = overview

    def finish(self, result: Result) -> None:
        """Take a published result, and write its report. A live market's rounds then start again."""
        # One that stopped short may be made of an earlier checkpoint, or of no round at all.
        standing = 0 if is_blank(result) else result.rounds + 1
        with self._lock:
            self._rounds_undone = 0 if self._latest is None else max(self._latest.number + 1 - standing, 0)
            if self._rounds_undone:
                self._history.forget_from(standing)
                self._latest = None
            self._result, self._result_is_current = result, True
        self.note_prices(
            result.number, result.published_at, dict(zip(result.goods, result.prices.tolist(), strict=True))
        )
        if self._out is not None:
            self._write_report(self._out / "report.html", result)

    def prices_lacking_before(self, number: int) -> range:
        """The earlier results whose prices the live page would show, if they were given to `note_prices`."""
        with self._lock:
            return self._prices.lacking_before(number)

    def note_prices(self, number: int, published_at: datetime | None, prices: Mapping[str, float]) -> None:
        with self._lock:
            self._prices.add(number, published_at, prices)

    def snapshot(self) -> Snapshot:
        if self._population is None and self._market is not None:
            population = Population(self._market)
            self._log_mn, self._population = divergence_bound(population.segments), population
        with self._lock:
            return Snapshot(
                points=list(self._history.points),
                latest=self._latest,
                overview=self._overview,
                result=self._result,
                result_is_current=self._result_is_current,
                rounds_seen=self._rounds_seen,
                rounds_undone=self._rounds_undone,
                log_mn=self._log_mn,
                is_the_papers=self._round_is_the_papers
                and (self._population is None or self._population.is_the_papers),
                published=tuple(self._prices.published),
            )

    def _write_report(self, path: Path, result: Result) -> None:
        from coordinator.observer.report import report_html  # the templates are slow to import

        draft = path.with_name(f".{path.name}.part")  # a reader never sees half a report
        with self._report_lock:
            try:
                page = report_html(result, self.snapshot(), self._market, self._population)
                draft.write_text(page, "utf-8", newline="\n")
                replace_file(draft, path)
            except (OSError, SystemFailure) as error:
                with contextlib.suppress(OSError):
                    draft.unlink()
                self._failed(path, error)
            else:
                if path not in self.written:
                    self.written.append(path)

    def _write_row(self, path: Path, row: Row) -> None:
        try:
            if self._trace is None:  # opened only now, so that a run that never starts leaves the old trace
                self._trace = TraceFile(path, row)
                self.written.append(path)
            self._trace.write(row)
        except OSError as error:
            self._stop_tracing()
            self._failed(path, error)

    def _stop_tracing(self) -> None:
        self._tracing = False
        if self._trace is not None:
            with contextlib.suppress(OSError):  # every row was flushed, or its failure is already known
                self._trace.close()

    def _failed(self, path: Path, error: Exception) -> None:
        self.failure = f"cannot write {path}: {getattr(error, 'strerror', None) or error}"
        self.written = [written for written in self.written if written != path]
        _log.error("%s", self.failure)
