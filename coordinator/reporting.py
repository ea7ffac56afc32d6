"""One round's reports. A process that has not settled may send a summary, and is asked for the rest at a checkpoint."""

import numpy as np
from grpc import StatusCode

from coordinator.layout import Layout, Seat
from coordinator.settings import Settings
from market_core.arrays import Flags, Floats
from market_core.figures import Figures, Summary
from market_core.measures import Reports
from market_wire.packing import unpack_reports
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import Report


class RoundReports:
    def __init__(self, layout: Layout, settings: Settings) -> None:
        self._layout, self._settings = layout, settings
        self._rows: dict[Seat, Floats] = {}  # a row for each field of Reports
        self.summaries: dict[Seat, Summary] = {}
        self.refused: Flags | None = None  # buyers whose bids were missing or refused, and whose reports are void

    def hear(self, seat: Seat, report: Report) -> bool:
        """Whether it was news."""
        if report.HasField("summary"):
            if seat in self.summaries:
                return False
            self.summaries[seat] = self._checked_summary(report)
        elif (packed := report.packed) or len(seat.buyers) > 1:
            self._rows[seat] = unpack_reports(packed, len(seat.buyers))
        else:
            given = {field.name: number for field, number in report.ListFields()}
            self._rows[seat] = np.array([[given.get(name, np.nan)] for name in Reports._fields])
        return True

    def itemized(self) -> Reports:
        """Unknown for a buyer that has sent nothing, or only its process's summary."""
        rows = np.full((len(Reports._fields), len(self._layout.market.buyers)), np.nan)
        for seat, given in self._rows.items():
            rows[:, seat.span] = given
        if self.refused is not None:
            rows[:, self.refused] = np.nan
        return Reports(*rows)

    def measures(self) -> tuple[Floats, Figures]:
        """Each buyer's error, or the largest in its process's summary, and the market's figures."""
        budgets = self._layout.market.budgets
        if not self.summaries:
            reports = self.itemized()
            return reports.error, Figures.of(reports, budgets)
        errors, parts = np.full(len(budgets), np.nan), []
        for seat in self._layout.seats:
            if seat in self.summaries and self.refused is not None and self.refused[seat.span].any():
                continue  # it may be the refused buyer alone that has not settled
            if seat in self.summaries:
                errors[seat.span] = self.summaries[seat].error
                parts.append(self.summaries[seat])
            elif seat in self._rows:
                reports = Reports(*self._rows[seat])
                errors[seat.span] = reports.error
                parts.append(Summary.of(reports, budgets[seat.span]))
        if self.refused is not None:
            errors[self.refused] = np.nan
        if np.isnan(errors).any():
            parts.append(Summary())
        return errors, Figures.of_summary(Summary.joined(parts), budgets)

    def _checked_summary(self, report: Report) -> Summary:
        """A round that converges thus has every buyer's own report, whatever fails afterwards."""
        summary = Summary(*(getattr(report.summary, name) for name in Summary._fields))
        if not self._settings.accepts_summaries:
            raise Refusal(StatusCode.INVALID_ARGUMENT, "this market takes no summary in place of each buyer's report")
        if not summary.error > self._settings.tolerance:
            reason = "a summary needs a regret or misspend above the tolerance; once settled, report for each buyer"
            raise Refusal(StatusCode.INVALID_ARGUMENT, reason)
        return summary
