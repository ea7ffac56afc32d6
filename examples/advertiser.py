"""An advertiser that makes a campaign's money last, where the operator puts up each period's impressions with `set`.

    fisher-market buyer --strategy advertiser:Advertiser --name shoes

The operator's budget caps one period. The advertiser also has a total of its own, and spreads what is left
of it over the periods that are left. It keeps money when impressions cost more than they earn, so a
dear period leaves more for the cheap ones. That is pacing: it bids its true worth times a multiplier,
which falls after a period that ran over its share, and rises after one that ran under.
"""

from fisher_market import Agent, Outcome

WORTH = {"search": 4.0, "video": 2.5, "banner": 0.6}  # money earned for each thousand impressions


class Advertiser(Agent):
    keeps_money = True

    def __init__(self, total: float = 600.0, periods: int = 30) -> None:
        self.left, self.periods_left, self.multiplier = total, periods, 0.5
        self.period_paid = -1
        self._plan()

    def on_result(self, outcome: Outcome) -> None:
        if outcome.revision == self.period_paid or self.periods_left == 0 or self.left <= 0:
            return  # a period is sold by its first result; later ones only follow the bidders' new plans
        share = self.left / self.periods_left
        self.left, self.periods_left = self.left - outcome.spent, self.periods_left - 1
        self.period_paid = outcome.revision
        self.multiplier = min(1.0, self.multiplier * (1 + 0.2 * (1 - min(outcome.spent / share, 2))))
        print(f"spent {outcome.spent:.2f}, with {self.left:.2f} left for {self.periods_left} periods", flush=True)
        self._plan()

    def _plan(self) -> None:
        """The caps sum to twice a period's share, and never to more than is left, so the total cannot be passed."""
        most = max(self.left, 0) * min(2 / self.periods_left, 1) if self.periods_left else 0
        self.values = {
            slot: [{"value": worth * self.multiplier, "cap": most * worth / sum(WORTH.values())}]
            for slot, worth in WORTH.items()
        }
