"""The observer's figures for Prometheus. No label holds a buyer's name, and the number of series is bounded."""

from collections.abc import Callable, Iterator

from prometheus_client import CONTENT_TYPE_LATEST as CONTENT_TYPE
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coordinator.observer.digest import leading
from coordinator.observer.history import Snapshot
from coordinator.observer.wording import HEALTHS, ROLES, all_nodes, tally
from market_core.measures.trace import Overview, Round
from market_core.result import Status

__all__ = ["CONTENT_TYPE", "exposition"]

_PRICED_GOODS = 100
_STATES = ("waiting", "clearing", "idle", "finished")
# Each column of trace.csv: its metric, and what that means.
_COLUMNS = {
    "round": ("round", "The last closed round."),
    "phi": ("phi", "The objective of the paper's convex program."),
    "gap": ("gap", "A proven limit on phi less its least value."),
    "regret": ("regret", "The largest share of its best utility that a buyer misses."),
    "misspend": ("misspend", "The largest share of a buyer's money that is on the wrong good."),
    "price_movement": ("price_movement", "The largest relative change in a price in the last round."),
    "seconds": ("clearing_seconds", "Time from the start of this clearing to its last round."),
    "counted": ("buyers_counted", "Buyers whose bids counted in the last round."),
    "phi_gap": ("phi_gap", "Phi less its least value."),
    "finish_step": ("finish_step", "The round's part in the exact finish: 1 shortlists, 2 proposal, 3 restore, or 0."),
    "pr_bound": ("pr_bound", "log(mn)/t, the bound on phi_gap under plain proportional response."),
    "kl": ("kl", "The KL divergence of the prices from the equilibrium's."),
    "psi_gap": ("psi_gap", "The Eisenberg-Gale objective less its least value."),
    "eta": ("eta", "The largest relative error in a price."),
    "zeta": ("zeta", "The paper's name for the regret."),
    "xi": ("xi", "The mean regret, weighted by budget."),
}


def exposition(snapshot: Callable[[], Snapshot]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(snapshot))
    return generate_latest(registry)


class _Figures(Collector):
    def __init__(self, snapshot: Callable[[], Snapshot]) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        snapshot = self._snapshot()
        yield CounterMetricFamily("fisher_market_rounds", "Rounds that this observer has seen.", snapshot.rounds_seen)
        for column, number in snapshot.points[-1].row.items() if snapshot.points else ():
            yield _gauge(*_COLUMNS[column], number)
        if snapshot.latest is not None:
            yield from _of_round(snapshot.latest)
        if snapshot.overview is not None:
            yield from _of_overview(snapshot.overview)
        if snapshot.result is not None:
            yield _one_of("result_status", "status", "The last result's status.", tuple(Status), snapshot.result.status)
            if (published_at := snapshot.result.published_at) is not None:
                yield _gauge("result_timestamp_seconds", "When it was published.", published_at.timestamp())


def _of_round(round: Round) -> Iterator[Metric]:
    yield _gauge("buyers", "Buyers in the market.", round.buyer_count)
    yield _gauge("goods", "Goods in the market.", len(round.goods))
    if round.prices is not None:
        meaning = f"The price of one unit, for at most the {_PRICED_GOODS} dearest goods."
        prices = GaugeMetricFamily("fisher_market_price", meaning, labels=["good"])
        for good in leading(round.prices, _PRICED_GOODS):
            prices.add_metric([round.goods[good]], round.prices[good])
        yield prices


def _of_overview(overview: Overview) -> Iterator[Metric]:
    yield _one_of("state", "state", "What the coordinator is doing.", _STATES, overview.state)
    yield _gauge("tolerance", "The largest regret and misspend accepted.", overview.tolerance)
    yield _gauge("epoch", "Rises when the market goes back to a checkpoint.", overview.epoch)
    yield _gauge("result_number", "The number of the last published result.", overview.result_number)
    if overview.period is not None:
        yield _gauge("period", "The number of the last result's period.", overview.period.number)
        yield _gauge("period_end_timestamp_seconds", "When that period ends.", overview.period.end.timestamp())
        yield CounterMetricFamily(
            "fisher_market_missed_periods", "Periods that got no result.", overview.missed_periods
        )
    if (expiry := overview.certificate_expiry) is not None:
        yield _gauge("certificate_expiry_timestamp_seconds", "The earliest among those in use.", expiry.timestamp())
        yield _gauge("certificates_expiring", "Those near their expiry, or past it.", overview.expiring_certificates)
    nodes = GaugeMetricFamily("fisher_market_nodes", "Buyers and goods, by health.", labels=["role", "health"])
    for role in ROLES:
        counts = tally(all_nodes(overview), role)
        for health in HEALTHS:
            nodes.add_metric([role, health], counts[health])
    yield nodes


def _gauge(name: str, meaning: str, number: float) -> Metric:
    return GaugeMetricFamily(f"fisher_market_{name}", meaning, number)


def _one_of(name: str, label: str, meaning: str, options: tuple[str, ...], present: str) -> Metric:
    gauge = GaugeMetricFamily(f"fisher_market_{name}", meaning, labels=[label])
    for option in options:
        gauge.add_metric([str(option)], option == present)
    return gauge
