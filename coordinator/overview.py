"""The coordinator's state, put into words for `status` and the observer."""

from collections.abc import Sequence

from coordinator.membership.membership import Membership
from coordinator.membership.sessions import BuyerSession, GoodSession
from coordinator.state import CoordinatorState
from market_core.errors import listing
from market_core.measures.trace import Node, Overview
from market_core.period import iso_time

_NAMES_SHOWN = 5
_UNJOINED_ROWS = 30  # beyond this, the rest share one
_NOTICEABLE_SECONDS = 1.0
_HOLDS_UP = "the round is waiting for it"


def overview(coordinator: CoordinatorState) -> Overview:
    clearing, membership, settings = coordinator.clearing, coordinator.membership, coordinator.settings
    away, missing_goods = sorted(membership.away_since), membership.missing_goods()
    holding_up = dict.fromkeys(_holding_up(coordinator))
    nodes = [
        *(_good_node(membership, session, session in holding_up) for session in membership.good_sessions),
        *(_buyer_node(session, session in holding_up) for session in membership.buyer_sessions),
    ]
    nodes.sort(key=lambda node: (node.role != "good", node.names))
    nodes += [_node(role, names, "missing") for role, names in (("good", missing_goods), ("buyer", away)) if names]

    waits = []
    if not coordinator.idle:
        late = [session for session in membership.buyer_sessions if session.late and not session.why_frozen]
        waits += [str(session) for session in [*holding_up, *late][:_NAMES_SHOWN]]
        waits += [f"{role} {listing(names)}" for role, names in (("good", missing_goods), ("buyer", away)) if names]
        waits += ["any other new buyers"] * (clearing.gathering and membership.newcomers > 0)
        waits += ["the solver"] * (coordinator.clock.now - clearing.finish.solving_since >= _NOTICEABLE_SECONDS)
    busy = "waiting" if clearing.gathering or holding_up else "clearing"
    return Overview(
        state="finished" if coordinator.finished else "idle" if coordinator.idle else busy,
        waiting_for=f"waiting for {'; '.join(waits)}" if waits else "",
        live=settings.live,
        method=clearing.checkpoint.method,
        tolerance=settings.tolerance,
        epoch=clearing.checkpoint.epoch,
        round=clearing.round,
        figures=clearing.figures,
        result_number=coordinator.clearing.result_count,
        nodes=tuple(nodes),
        period=coordinator.publisher.carryover.period,
        missed_periods=coordinator.publisher.carryover.missed_periods,
        changes_waiting=coordinator.changes_wait_for_a_period,
        warnings=_clock_warnings(coordinator),
        events=tuple(coordinator.events.latest),
        unjoined=tuple(_unjoined_nodes(membership.unjoined_buyers())),
    )


def _clock_warnings(coordinator: CoordinatorState) -> tuple[str, ...]:
    period = coordinator.publisher.carryover.period
    if period is None or coordinator.settings.every is None or coordinator.clock.wall >= period.start:
        return ()
    waiting = f"No period is repeated, so the next result waits until {iso_time(period.end)}."
    return (f"The clock has gone back to before period {period.number:,}. {waiting}",)


def _unjoined_nodes(names: list[str]) -> list[Node]:
    groups = [*([name] for name in names[:_UNJOINED_ROWS]), names[_UNJOINED_ROWS:]]
    return [
        _node("buyer", group, "unjoined", detail="has a budget, but no agent in the market")
        for group in groups
        if group
    ]


def _holding_up(coordinator: CoordinatorState) -> list[BuyerSession | GoodSession]:
    epoch = coordinator.clearing.epoch
    if epoch is None or coordinator.idle or coordinator.clearing.gathering:
        return []
    return epoch.waiting_for() if coordinator.clock.now - epoch.waiting_since >= _NOTICEABLE_SECONDS else []


def _good_node(membership: Membership, session: GoodSession, holds_up: bool) -> Node:
    health, detail = ("late", _HOLDS_UP) if holds_up else ("up", "")
    if session.names:
        return _node("good", session.names, health, session.address, detail)
    names = membership.unnamed_goods()
    return _node("good", names, health, session.address, detail or "holds every good that no other process does")


def _buyer_node(session: BuyerSession, holds_up: bool) -> Node:
    if holds_up:
        return _node("buyer", session.names, "late", session.address, _HOLDS_UP)
    if session.why_frozen:
        return _node("buyer", session.names, "frozen", session.address, session.why_frozen)
    if session.late:
        return _node("buyer", session.names, "late", session.address, "missed a deadline; its previous bids stand")
    return _node(
        "buyer", session.names, "up", session.address, "" if session.admitted else "joins at the next clearing"
    )


def _node(role: str, names: Sequence[str], health: str, address: str = "", detail: str = "") -> Node:
    return Node(role, tuple(names[:_NAMES_SHOWN]), len(names), health, address, detail)
