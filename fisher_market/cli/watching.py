"""What `run` and `observer` share: an observer, its live page, and progress on the terminal."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from coordinator.observer.observer import Observer
from coordinator.observer.reference import Reference
from fisher_market.cli.progress import ProgressDisplay
from fisher_market.files.results import prepare_folder
from market_core.errors import SystemFailure
from market_core.market import Market
from market_core.measures.trace import Overview, Round
from market_wire.addresses import Address


class Watch:
    """Make one with `watching`."""

    def __init__(self, observer: Observer) -> None:
        self.observer, self._progress = observer, ProgressDisplay().__enter__()

    def take(self, event: Round | Overview) -> None:
        self.observer.take(event)
        if isinstance(event, Round):
            self._progress.record(event)
        else:
            self._progress.update(event)

    @contextmanager
    def progress_hidden(self) -> Iterator[None]:
        """While a result is printed, so that the changing line does not run through it."""
        self.end_progress()
        try:
            yield
        finally:
            self._progress = ProgressDisplay().__enter__()

    def note(self, text: str) -> None:
        self._progress.note(text)

    def end_progress(self) -> None:
        self._progress.__exit__()

    def raise_any_failure(self) -> None:
        """Call once the result has been shown."""
        if self.observer.failure:
            raise SystemFailure(self.observer.failure)


@contextmanager
def watching(
    out: Path | None,
    market: Market | None,
    reference: bool,
    page: Address | None,
    log_level: int,
    advertise: Address | None = None,
    allowed_hosts: Sequence[str] = (),
) -> Iterator[Watch]:
    if out is not None:
        prepare_folder(out)
    with ExitStack() as stack:
        observer = stack.enter_context(Observer(out, _reference(market) if reference and market else None, market))
        watch = Watch(observer)
        stack.callback(watch.end_progress)
        handler = _Notes(watch)
        logging.basicConfig(level=log_level, format="%(message)s", handlers=[handler], force=True)
        stack.callback(logging.root.removeHandler, handler)
        if page is not None:
            from coordinator.observer.dashboard import Dashboard

            dashboard = stack.enter_context(Dashboard(observer, *page, allowed_hosts))
            if advertise is None:
                watch.note(f"Live page: {dashboard.url}")
            else:
                watch.note(f"Live page: http://{advertise._replace(port=advertise.port or dashboard.port)}/")
        yield watch


def _reference(market: Market) -> Reference:
    from market_core.solver import solve_market

    return Reference(market, solve_market(market))


class _Notes(logging.Handler):
    def __init__(self, watch: Watch) -> None:
        super().__init__()
        self._watch = watch

    def emit(self, record: logging.LogRecord) -> None:
        self._watch.note(self.format(record))
