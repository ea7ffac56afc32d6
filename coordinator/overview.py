"""The coordinator's state, put into words for `status` and the observer."""

from collections.abc import Sequence

from coordinator.logic import Coordinator
from coordinator.roster import Roster
from coordinator.sessions import BuyerSession, GoodSession
from market_core.errors import listing
from market_core.trace import Node, Overview

_NAMES_SHOWN = 5
_NOTICEABLE_SECONDS = 1.0
_HOLDS_UP = "the round is waiting for it"


def overview(coordinator: Coordinator) -> Overview:
    clearing, roster, settings = coordinator.clearing, coordinator.roster, coordinator.settings
    away, missing_goods = sorted(roster.away_since), roster.missing_goods()
    holding_up = dict.fromkeys(_holding_up(coordinator))
    nodes = [
        *(_good_node(roster, session, session in holding_up) for session in roster.good_sessions),
        *(_buyer_node(session, session in holding_up) for session in roster.buyer_sessions),
    ]
    nodes.sort(key=lambda node: (node.role != "good", node.names))
    nodes += [_node(role, names, "missing") for role, names in (("good", missing_goods), ("buyer", away)) if names]

    waits = []
    if not coordinator.idle:
        late = [session for session in roster.buyer_sessions if session.late and not session.frozen]
        waits += [str(session) for session in [*holding_up, *late][:_NAMES_SHOWN]]
        waits += [f"{role} {listing(names)}" for role, names in (("good", missing_goods), ("buyer", away)) if names]
    busy = "waiting" if clearing.gathering or holding_up else "clearing"
    return Overview(
        state="finished" if coordinator.finished else "idle" if coordinator.idle else busy,
        waiting_for=f"waiting for {'; '.join(waits)}" if waits else "",
        live=settings.live,
        method=clearing.book.method,
        tolerance=settings.tolerance,
        epoch=clearing.book.epoch,
        round=clearing.round,
        figures=clearing.figures,
        result_number=coordinator.store.result_count,
        nodes=tuple(nodes),
    )


def _holding_up(coordinator: Coordinator) -> list[BuyerSession | GoodSession]:
    epoch = coordinator.clearing.epoch
    if epoch is None or coordinator.idle or coordinator.clearing.gathering:
        return []
    return epoch.waiting_for() if coordinator.clock.now - epoch.waiting_since >= _NOTICEABLE_SECONDS else []


def _good_node(roster: Roster, session: GoodSession, holds_up: bool) -> Node:
    health, detail = ("late", _HOLDS_UP) if holds_up else ("up", "")
    if session.names:
        return _node("good", session.names, health, session.address, detail)
    names = roster.unnamed_goods()
    return _node("good", names, health, session.address, detail or "holds every good that no other process does")


def _buyer_node(session: BuyerSession, holds_up: bool) -> Node:
    if holds_up:
        return _node("buyer", session.names, "late", session.address, _HOLDS_UP)
    if session.frozen:
        return _node("buyer", session.names, "frozen", session.address, session.frozen)
    if session.late:
        return _node("buyer", session.names, "late", session.address, "missed a deadline; its previous bids stand")
    return _node(
        "buyer", session.names, "up", session.address, "" if session.admitted else "joins at the next clearing"
    )


def _node(role: str, names: Sequence[str], health: str, address: str = "", detail: str = "") -> Node:
    return Node(role, tuple(names[:_NAMES_SHOWN]), len(names), health, address, detail)
