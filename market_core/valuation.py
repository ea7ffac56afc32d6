"""What any bundle is worth to a buyer of any kind. buyers/bundles.py says what an option is."""

from collections.abc import Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Flags, Floats, Groups, Indices, bounds_of, members_of, owners_of, totals
from market_core.buyers.bundles import Bundles, Options
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Kind
from market_core.buyers.limited import Limited
from market_core.buyers.linear import Linear
from market_core.buyers.population import Population
from market_core.market import Market

Table: TypeAlias = "csr_array[np.float64]"
Named: TypeAlias = dict[str, dict[str, float]]


class Valuation:
    """The options of all the buyers that can buy anything. They come kind by kind, and each buyer's are consecutive."""

    def __init__(self, market: Market, prices: Floats, population: Population | None = None) -> None:
        self.market, self.prices, self.population = market, prices, population or Population(market)
        parts = [kind.options() for kind in self.population.kinds]
        self._starts = bounds_of(np.array([len(part.buyers) for part in parts]))
        shifted = (
            part._replace(need_options=part.need_options + start)
            for part, start in zip(parts, self._starts, strict=False)
        )
        options = Options(*map(np.concatenate, zip(_NO_OPTIONS, *shifted, strict=True)))
        self.buyers, self.values, self.max_each, self.task_places = options[:4]
        cells = options.need_options, options.need_goods
        self.needs: Table = csr_array((options.need_units, cells), shape=(len(self.buyers), len(prices)))
        self.costs: Floats = np.asarray(self.needs @ prices)

    def __len__(self) -> int:
        return len(self.buyers)

    def kinds(self) -> Iterator[tuple[Kind, slice]]:
        """Each kind, and its options."""
        for kind, start, end in zip(self.population.kinds, self._starts, self._starts[1:], strict=False):
            yield kind, slice(start, end)

    @cached_property
    def by_buyer(self) -> Groups:
        """Of the options. `buyers[by_buyer.starts]` says whose each group is."""
        return Groups.starting_at(np.diff(self.buyers, prepend=-1) != 0)

    @cached_property
    def is_one_unit(self) -> Flags:
        """The options that need one unit of one good, and nothing else."""
        single: Flags = (np.diff(self.needs.indptr) == 1) & (self.needs.data[self.needs.indptr[:-1]] == 1)
        return single

    @cached_property
    def first_goods(self) -> Indices:
        """The first good that each option needs."""
        return self.needs.indices[self.needs.indptr[:-1]].astype(np.intp)

    @cached_property
    def is_linear(self) -> Flags:
        """The buyers, among the market's, to whom every unit of an option is worth its value. They may have limits."""
        is_linear = np.zeros(len(self.market.buyers), dtype=bool)
        for kind in self.population.kinds:
            is_linear[kind.buyers] = type(kind) in (Linear, Limited)
        return is_linear

    @cached_property
    def is_linear_without_limits(self) -> Flags:
        return self.is_linear & ~self.population.declining

    def units_in(self, holding: Holding) -> Floats:
        """Of each option."""
        return np.concatenate([np.empty(0), *(kind.units_in(own) for kind, own in self.population.holdings(holding))])

    def usage(self, units: Floats) -> Floats:
        """Of each good, by these units of the options."""
        return np.asarray(self.needs.T @ units)

    def per_buyer(self, per_option: Floats) -> Floats:
        """Sums, for each of the market's buyers."""
        return totals(self.buyers, per_option, len(self.market.buyers))

    def bundles_of(self, units: Floats) -> Table:
        """A row for each of the market's buyers, from the units of each option."""
        held = np.flatnonzero(units)
        return csr_array((units[held], (self.buyers[held], held)), shape=(len(self.market.buyers), len(self)))

    def log_utilities(self, bundles: Table) -> Floats:
        """For each row, which holds units of one buyer's options. It is -inf for a bundle that is worth nothing.

        Twice the bundle is worth twice as much, caps aside. Limits are not applied, and kept money does not count.
        """
        bundles.eliminate_zeros()
        bounds, logs = bundles.indptr.astype(np.intp), np.full(bundles.shape[0], -np.inf)
        filled = np.flatnonzero(np.diff(bounds))
        firsts = bundles.indices[bounds[filled]]
        for kind, own in self.kinds():
            if (chosen := (firsts >= own.start) & (firsts < own.stop)).any():
                rows, cells = filled[chosen], members_of(bounds, filled[chosen])
                owners, sizes = np.searchsorted(kind.buyers, self.buyers[firsts[chosen]]), np.diff(bounds)[rows]
                of_kind = Bundles(owners, Groups(sizes), bundles.indices[cells] - own.start, bundles.data[cells])
                logs[rows] = kind.log_utilities_of(of_kind, self.prices)
        return logs

    def by_name(self, units: Floats) -> tuple[Named, Named]:
        """The goods of each buyer that gets any, and the tasks of each that runs any."""
        market = self.market
        held = (self.bundles_of(units) @ self.needs).tocsr()
        held.sort_indices()
        running = np.flatnonzero((units > 0) & (self.task_places >= 0))
        goods = self._named(
            owners_of(held.indptr.astype(np.intp)), market.goods, held.indices.astype(np.intp), held.data
        )
        tasks = self._named(self.buyers[running], market.tasks.names, self.task_places[running], units[running])
        return goods, tasks

    def _named(self, buyers: Indices, names: tuple[str, ...], places: Indices, amounts: Floats) -> Named:
        named: Named = {}
        for buyer, place, amount in zip(buyers.tolist(), places.tolist(), amounts.tolist(), strict=True):
            number = int(amount) if amount.is_integer() else float(f"{amount:.15g}")  # so 3 × 0.1 is 0.3
            named.setdefault(self.market.buyers[buyer], {})[names[place]] = number
        return named


_POSITIONS, _NUMBERS = np.empty(0, dtype=np.intp), np.empty(0)
_NO_OPTIONS = Options(_POSITIONS, _NUMBERS, _NUMBERS, _POSITIONS, _POSITIONS, _POSITIONS, _NUMBERS)
