"""Whether a live market's last result still holds, after an event that may have changed nothing.

Revisions cannot tell, since a buyer that restarts may bring new values under its old one. So the result's bids are
loaded into the goods, and a round is played in which nobody's bids count. Each buyer thus reports on the result itself.
"""

import numpy as np

from coordinator.clock import Clock, Script
from coordinator.rounds.epoch import Epoch
from coordinator.settings import Settings
from coordinator.storage.checkpoint import Checkpoint
from market_core.arrays import Flags, pair_keys
from market_core.buyers.reports import Reports

_RETRY_SECONDS = 0.2
# A buyer with caps may spread the same money over a good's segments a little better than it did in the rounds.
_UTILITY_TOLERANCES = 10
# A restarted buyer whose tasks share a good knows only its whole bid there, and divides it a little differently.
# That moves its regret slightly. Its misspend says little then, so the units that it takes are compared instead.
_TASK_TOLERANCES = 2


def same_declarations(now: Checkpoint, published: Checkpoint) -> bool:
    """The same buyers want the same goods, and none has asked for a clearing. A restarted one is at revision 0."""
    if (now.market.buyers, now.market.goods) != (published.market.buyers, published.market.goods):
        return False
    if now.tasks.keys() != published.tasks.keys():
        return False
    wanted, before = (
        np.sort(pair_keys(checkpoint.pair_buyers, checkpoint.pair_goods, len(now.market.goods)))
        for checkpoint in (now, published)
    )
    return np.array_equal(wanted, before) and now.value_revisions.items() <= published.value_revisions.items()


def same_reports(
    epoch: Epoch, checkpoint: Checkpoint, restless: Flags, settings: Settings, clock: Clock
) -> Script[bool]:
    """Buyers that are away are not asked. One that is present, and silent for the whole patience, has changed."""
    published = checkpoint.reports
    has_tasks = np.array([name in checkpoint.tasks for name in checkpoint.market.buyers], dtype=bool)
    yield from epoch.load_goods()
    yield from epoch.brief_buyers()
    everyone, number = np.ones(len(published.error), dtype=bool), epoch.placement.checkpoint.round
    unheard, give_up_at = everyone.copy(), clock.now + settings.patience_seconds
    while True:
        last_chance, number = clock.now >= give_up_at, number + 1
        yield from epoch.play(number, plain=False, barred=everyone)
        reports = epoch.reports()
        heard = ~np.isnan(reports.error)
        alike = _alike(reports, published, restless, has_tasks, settings.tolerance)
        if (heard & ~(alike & _take_the_same(epoch, checkpoint, has_tasks, settings.tolerance))).any():
            return False
        unheard &= ~heard
        silent = unheard & _present(epoch)
        if last_chance or not silent.any() or clock.now >= clock.stop_at:
            return bool(np.isnan(published.error[silent]).all())
        yield from clock.until(lambda: False, clock.now + _RETRY_SECONDS)


def _alike(now: Reports, before: Reports, restless: Flags, has_tasks: Flags, tolerance: float) -> Flags:
    """Settled then and now, or just as restless, and at the same utility. One that was too slow gets another try."""
    error = np.where(has_tasks, now.regret / _TASK_TOLERANCES, now.error)
    settled = (error <= tolerance) & (before.error <= tolerance)
    as_far = restless & np.isclose(now.error, before.error, rtol=1e-6, atol=1e-12)
    as_well_off = np.isclose(
        now.utility, before.utility, rtol=_UTILITY_TOLERANCES * tolerance + 1e-12, atol=0.0, equal_nan=True
    )
    alike: Flags = (settled | as_far) & as_well_off
    return alike


def _take_the_same(epoch: Epoch, published: Checkpoint, has_tasks: Flags, tolerance: float) -> Flags:
    """The same bids can stand for other units, as when a limit on a free good has changed."""
    now, same = epoch.placement.checkpoint, np.ones(len(has_tasks), dtype=bool)
    if (most := epoch.taken.max_units()) is None and published.max_units is None:
        return same
    most = np.full(len(now.bids), np.inf) if most is None else most
    before = published.max_units_on(now.market, now.pair_buyers, now.pair_goods)
    leeway = _UTILITY_TOLERANCES * tolerance * now.market.supplies[now.pair_goods] * has_tasks[now.pair_buyers]
    same[now.pair_buyers[~np.isclose(most, before, rtol=1e-12, atol=leeway)]] = False
    tasks = epoch.taken.tasks()
    for buyer in np.flatnonzero(has_tasks):
        name = now.market.buyers[buyer]
        same[buyer] &= published.tasks[name].keys() <= tasks[name].keys()
    return same


def _present(epoch: Epoch) -> Flags:
    present = np.zeros(len(epoch.placement.market.buyers), dtype=bool)
    for shard in epoch.placement.buyer_shards:
        present[shard.buyers] = shard.session.open
    return present
