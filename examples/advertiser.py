"""An advertiser that makes a campaign's money last, in a market for each hour's impressions.

    fisher-market serve --every 1h &
    fisher-market set --budget shoes 50 --supply search 30 --supply video 30 --supply banner 30
    fisher-market buyer --strategy advertiser:Advertiser --name shoes

The operator's budget caps one period. The advertiser also has a total of its own, and spreads what is left
of it over the periods that are left. It keeps money when impressions cost more than they earn, so a
dear period leaves more for the cheap ones. That is pacing: it bids its true worth times a multiplier,
which falls after a period that ran over its share, and rises after one that ran under.

Each period has one result, and the advertiser pays for it. Values that it declares then apply from the next period.
"""

from fisher_market import Agent, Outcome

WORTH = {"search": 4.0, "video": 2.5, "banner": 0.6}  # money earned for each thousand impressions


class Advertiser(Agent):
    keeps_money = True

    def __init__(self, total: float = 600.0, periods: int = 30) -> None:
        self.left, self.periods_left, self.multiplier = total, periods, 0.5
        self.last_paid: int | None = None  # the number of a period
        self.values = self._plan()

    def on_result(self, outcome: Outcome) -> None:
        if outcome.period is None:
            print("This market has no periods. Start it with `serve --every 1h`.")
            self.leave()
        elif outcome.period.number != self.last_paid and self.periods_left and self.left > 0:
            self._pay(outcome.period.number, outcome.spent)

    def _pay(self, period: int, spent: float) -> None:
        share = self.left / self.periods_left
        passed = 1 if self.last_paid is None else period - self.last_paid  # the market may have missed some
        self.left, self.periods_left = max(self.left - spent, 0), max(self.periods_left - passed, 0)
        self.multiplier = min(1.0, self.multiplier * (1 + 0.2 * (1 - min(spent / share, 2))))
        self.last_paid, self.values = period, self._plan()
        print(f"period {period}: spent {spent:.2f}, with {self.left:.2f} left for {self.periods_left} more", flush=True)

    def _plan(self) -> dict[str, list[dict[str, float]]]:
        """The caps sum to twice a period's share, and never to more than is left, so the total cannot be passed."""
        most = self.left * min(2 / self.periods_left, 1) if self.periods_left else 0
        return {
            slot: [{"value": worth * self.multiplier, "cap": most * worth / sum(WORTH.values())}]
            for slot, worth in WORTH.items()
        }
