"""An advertiser that makes a campaign's money last, in a market for each hour's impressions.

    fisher-market buyer --strategy advertiser:Advertiser --name shoes

The operator's budget caps one period. The advertiser also has a total of its own, and spreads what is left
of it over the periods that are left. It keeps money when impressions cost more than they earn, so a
dear period leaves more for the cheap ones. That is pacing: it bids its true worth times a multiplier,
which falls after a period that ran over its share, and rises after one that ran under.

Results are not periods: the market publishes one whenever anything changes, and none while nothing does. So the
advertiser keeps time itself, and pays for each period at the result that stands when the period ends.
"""

import threading

from fisher_market import Agent, Outcome

WORTH = {"search": 4.0, "video": 2.5, "banner": 0.6}  # money earned for each thousand impressions


class Advertiser(Agent):
    keeps_money = True

    def __init__(self, total: float = 600.0, periods: int = 30, period_seconds: float = 3600.0) -> None:
        self.left, self.periods_left, self.multiplier = total, periods, 0.5
        self.period_seconds = period_seconds
        self.standing: Outcome | None = None
        self.over = threading.Event()
        self.values = self._plan()

    def on_result(self, outcome: Outcome) -> None:
        is_first, self.standing = self.standing is None, outcome
        if is_first:
            threading.Thread(target=self._keep_time, daemon=True).start()

    def on_end(self, error: Exception | None) -> None:
        self.over.set()

    def end_period(self) -> None:
        if self.standing is None or self.periods_left == 0 or self.left <= 0:
            return
        spent, share = min(self.standing.spent, self.left), self.left / self.periods_left
        self.left, self.periods_left = self.left - spent, self.periods_left - 1
        self.multiplier = min(1.0, self.multiplier * (1 + 0.2 * (1 - min(spent / share, 2))))
        print(f"spent {spent:.2f}, with {self.left:.2f} left for {self.periods_left} periods", flush=True)
        self.update(self._plan())

    def _keep_time(self) -> None:
        while not self.over.wait(self.period_seconds):
            self.end_period()

    def _plan(self) -> dict[str, list[dict[str, float]]]:
        """The caps sum to twice a period's share, and never to more than is left, so the total cannot be passed."""
        most = self.left * min(2 / self.periods_left, 1) if self.periods_left else 0
        return {
            slot: [{"value": worth * self.multiplier, "cap": most * worth / sum(WORTH.values())}]
            for slot, worth in WORTH.items()
        }
