"""One round's reports. A process that has not settled may send a summary, and is asked for the rest at a checkpoint."""

import numpy as np
from grpc import StatusCode

from coordinator.rounds.placement import BuyerShard, Placement
from coordinator.rounds.units_taken import UnitsTaken
from coordinator.settings import Settings
from market_core.arrays import Flags, Floats
from market_core.buyers.reports import Reports
from market_core.measures.figures import Figures, Summary
from market_wire.packing import unpack_reports
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import Report, Shortlist


class RoundReports:
    def __init__(self, placement: Placement, settings: Settings, taken: UnitsTaken) -> None:
        self._placement, self._settings, self._taken = placement, settings, taken
        self._rows: dict[BuyerShard, Floats] = {}  # a row for each field of Reports
        self.summaries: dict[BuyerShard, Summary] = {}
        self.shortlists: dict[BuyerShard, Shortlist] = {}
        self.refused: Flags | None = None  # buyers whose bids were missing or refused, and whose reports are void

    def hear(self, shard: BuyerShard, report: Report) -> bool:
        """Whether it was news."""
        if report.HasField("shortlist"):
            self.shortlists[shard] = report.shortlist
        if report.HasField("summary"):
            if shard in self.summaries:
                return False
            self.summaries[shard] = self._checked_summary(report)
            return True
        if (packed := report.packed) or len(shard.buyers) > 1:
            rows = unpack_reports(packed, len(shard.buyers))
        else:
            given = {field.name: number for field, number in report.ListFields()}
            rows = np.array([[given.get(name, np.nan)] for name in Reports._fields])
        if shard.declaration.declining or not shard.declaration.method or report.max_units:
            self._taken.hear_report(shard, report, has_figures=not np.isnan(Reports(*rows).error).all())
        self._rows[shard] = rows
        return True

    def itemized(self) -> Reports:
        """Unknown for a buyer that has sent nothing, or only its process's summary."""
        rows = np.full((len(Reports._fields), len(self._placement.market.buyers)), np.nan)
        for shard, given in self._rows.items():
            rows[:, shard.span] = given
        if self.refused is not None:
            rows[:, self.refused] = np.nan
        return Reports(*rows)

    def measures(self) -> tuple[Floats, Figures]:
        """Each buyer's error, or the largest in its process's summary, and the market's figures."""
        budgets, reports = self._placement.market.budgets, self.itemized()
        errors, itemized, parts = reports.error, np.ones(len(budgets), dtype=bool), []
        for shard in self._placement.buyer_shards:
            # A summary with a refused buyer in it is void, since that buyer alone may not have settled.
            if shard in self.summaries and (self.refused is None or not self.refused[shard.span].any()):
                errors[shard.span], itemized[shard.span] = self.summaries[shard].error, False
                parts.append(self.summaries[shard])
        if itemized.any() or not parts:
            parts.append(Summary.of(Reports(*(column[itemized] for column in reports)), budgets[itemized]))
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
