"""What the money of a buyer without limits earns on each good, where it spends, and which of its caps bind."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordinator.observer.columns import rounded
from coordinator.observer.digest import Digest
from coordinator.observer.numbering import Numbering
from coordinator.observer.wording import EXACT_DIGITS, amount, plural, some_of
from market_core.arrays import Flags, Floats, Indices, positions
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Margin
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.proportional_response import log_rates
from market_core.segments import Prices, Segments

_NAMED_GOODS = 3


class SpendingReasons:
    """Its rows are the segments, among which is any money kept. `prices` follow the market's order."""

    def __init__(
        self, market: Market, population: Population, holding: Holding, prices: Floats, digest: Digest
    ) -> None:
        self._market, self._digest = market, digest
        self._kinds = [kind for kind in population.kinds if not isinstance(kind, Limited)]
        self._segments = segments = Segments.joined(self._kinds, len(market.goods))
        (buyers, goods), by_buyer, money = segments.pairs(), segments.by_buyer, Prices(prices * market.supplies)
        bids = segments.segment_bids(holding.units[population.find_pairs(buyers, goods)[0]] * prices[goods])
        scale = np.minimum(money.money[segments.goods], np.minimum(segments.caps, by_buyer.spread(by_buyer.max(bids))))
        self._spent = np.where(bids >= digest.dust * scale, bids, 0.0)
        self._binds = bids >= (1 - digest.dust) * segments.caps
        with np.errstate(over="ignore"):  # a free good has an unbounded rate
            self._rates = np.exp(log_rates(segments, money))
        self._is_unpriced = np.append(prices == 0, False)[segments.goods]

        self.owners = by_buyer.spread(segments.buyers)
        self.is_shown = ~by_buyer.spread(by_buyer.any(self._is_unpriced))  # or else any rate would be made up
        self.order = -self._spent, -self._rates  # what it spends most on, then the best of what it passed over

    def summaries(self, is_wanted: Flags) -> Iterator[tuple[int, str]]:
        """Each of these buyers of the market that is of its kinds, and a sentence or two."""
        by_buyer, digits = self._segments.by_buyer, self._digest.digits
        open_rates = by_buyer.max(np.where(self._binds, 0.0, self._rates))  # the most that more money could earn
        binding = by_buyer.sum(self._binds.astype(float)).astype(int)
        for kind in self._kinds:
            rows = np.flatnonzero(is_wanted[kind.buyers])
            groups = np.searchsorted(self._segments.buyers, kind.buyers[rows])
            for row, group in zip(rows.tolist(), groups.tolist(), strict=True):
                caps, rate = int(binding[group]), float(open_rates[group])
                margin = Margin(plural(caps, "cap") if caps else "", amount(rate, digits) if rate else "")
                is_priced = self.is_shown[by_buyer.starts[group]]
                yield int(kind.buyers[row]), kind.explain(row, margin) if is_priced else self._unpriced(group)

    def figures(self, rows: Indices, numbering: Numbering) -> dict[str, NDArray[Any]]:
        """The item of kept money is -1. `share` is that of the budget, for a buyer that spends fixed shares."""
        segments, digits, goods = self._segments, self._digest.digits, self._segments.goods[rows]
        values = np.exp(segments.log_values[rows]) / np.append(self._market.supplies, 1.0)[goods]
        return {
            "item": np.append(positions(self._market.goods, self._digest.result.goods), -1)[goods],
            "value": rounded(values, EXACT_DIGITS),
            "rate": rounded(self._rates[rows], digits),
            "share": rounded(self._fixed_shares()[rows], digits),
            "spent": rounded(self._spent[rows], digits),
            "cap": rounded(segments.caps[rows], EXACT_DIGITS),
            "binds": np.where(self._binds[rows], 1, np.nan),
        }

    def _fixed_shares(self) -> Floats:
        shares, bounds = np.full(len(self.owners), np.nan), self._segments.by_buyer.bounds
        for kind in self._kinds:
            if kind.fixed_shares(0) is not None:
                for row, group in enumerate(np.searchsorted(self._segments.buyers, kind.buyers).tolist()):
                    shares[bounds[group] : bounds[group + 1]] = kind.fixed_shares(row)
        return shares

    def _unpriced(self, group: int) -> str:
        own = slice(*self._segments.by_buyer.bounds[group : group + 2])
        names = [self._market.goods[good] for good in np.unique(self._segments.goods[own][self._is_unpriced[own]])]
        return f"No bid stands on {some_of(names[:_NAMED_GOODS], len(names))}, so it has no price yet."
