"""Logging the exceptions that an agent's own code raises."""

import logging
import traceback

_OUR_MODULES = ("buyer_node.", "fisher_market.", "market_core.")  # an author has no use for their frames
_log = logging.getLogger(__name__)


class Complaints:
    """Logs an author's exceptions, once for each place that raises: a strategy can fail a thousand times a second."""

    def __init__(self, consequence: str) -> None:
        self._consequence = consequence
        self._places: set[object] = set()

    def log(self, error: BaseException) -> None:
        place = type(error), *((frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__))
        if place not in self._places:
            self._places.add(place)
            frames = error.__traceback__
            while frames is not None and frames.tb_frame.f_globals.get("__name__", "").startswith(_OUR_MODULES):
                frames = frames.tb_next
            account = "".join(traceback.format_exception(type(error), error, frames)) if frames else str(error)
            _log.warning("%s:\n%s", self._consequence, account.rstrip())
