"""Membership: who holds which name, who is in the market, and which changes wait for a round boundary."""

import logging
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain

from grpc import StatusCode

from coordinator.events import Events
from coordinator.membership.sessions import (
    BuyerSession,
    CheckedDeclaration,
    GoodSession,
    Outbox,
    Session,
    checked_names,
)
from coordinator.membership.terms import Terms
from coordinator.membership.terms_changes import change_in_words
from coordinator.settings import Settings
from market_core.errors import InputError, listing, suggestion
from market_wire import limits
from market_wire.addresses import Address
from market_wire.identity import Caller, Role, tls_name
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse, Declaration, Declared
from market_wire.v1.common_pb2 import Finish
from market_wire.v1.good_session_pb2 import Offer

_EVERY_OTHER_GOOD = ""  # the key of the session that names no goods; no good has an empty name
_LONGEST_ADDRESS = 260  # a DNS name and a port


class NameTaken(Refusal):
    def __init__(self, holder: Session, reason: str) -> None:
        super().__init__(StatusCode.ALREADY_EXISTS, reason)
        self.holder = holder


class Membership:
    def __init__(
        self, terms: Terms, members: Iterable[str], settings: Settings, outbox: Outbox, events: Events, now: float
    ) -> None:
        self._settings, self._outbox, self._events = settings, outbox, events
        self.terms = terms  # as last set
        self.admitted_terms = terms  # as being cleared
        self.members = {name: name for name in members}  # the buyers in the market, present or not
        self.away_since = dict.fromkeys(self.members, now)  # the members that no session holds
        self.buyer_sessions: list[BuyerSession] = []
        self.good_sessions: list[GoodSession] = []
        self.market_changed = False  # `admit` would make it another market
        self.newcomers = 0  # the joins of new buyers that wait for `admit`
        self.buyer_returned = self.good_returned = False  # since the last epoch began
        self._started_at = now
        self._buyers: dict[str, BuyerSession] = {}
        self._goods: dict[str, GoodSession] = {}
        self._unnamed_goods: list[str] | None = None

    @property
    def placement_changed(self) -> bool:
        return self.buyer_returned or self.good_returned

    def forget_returns(self) -> None:
        self.buyer_returned = self.good_returned = False

    def join_buyers(self, declaration: Declaration, caller: Caller) -> BuyerSession:
        # A million names are worth keeping only once.
        names = tuple(self.members.get(name, name) for name in checked_names("buyer", declaration.buyers))
        caller.require_names(Role.BUYER, names)
        self._check_known("buyer", names, self.terms.budgets, "the operator has given it no budget")
        self._check_free("buyer", names, self._buyers)
        address = _checked_address(declaration.address) if declaration.address else caller.address
        session = BuyerSession(names, tls_name(Role.BUYER, names), address, self._checked(declaration))
        if declaration.HasField("last_result"):
            session.last_result = declaration.last_result
        elif self.away_since.get(names[0]) == self._started_at:
            session.last_result = None  # it is we who have restarted
        self.buyer_sessions.append(session)
        self._buyers.update(dict.fromkeys(names, session))
        for name in names:
            self.away_since.pop(name, None)
        if not self.away_since:
            self.away_since.clear()  # or its table keeps the size of the whole market
        if all(name in self.members for name in names):
            session.admitted, self.buyer_returned = session.declared, True
        else:
            self.market_changed, self.newcomers = True, self.newcomers + 1
        self._events.add(f"{session} joined")
        return session

    def join_goods(self, offer: Offer, caller: Caller) -> GoodSession:
        names = checked_names("good", offer.goods)
        caller.require_names(Role.GOOD, names)
        self._check_known("good", names, self.terms.supplies, "the operator has not put it on offer")
        self._check_free("good", names or [_EVERY_OTHER_GOOD], self._goods)
        session = GoodSession(names, tls_name(Role.GOOD, names), _checked_address(offer.address), offer.knows_reserves)
        if not offer.knows_reserves:
            reserved = {*self.terms.reserves, *self.admitted_terms.reserves}
            for good in sorted(reserved.intersection(names) if names else reserved.difference(self._goods)):
                reason = f"good {good!r} has a reserve price, which this process's release would ignore; upgrade it"
                raise Refusal(StatusCode.INVALID_ARGUMENT, reason)
        self.good_sessions.append(session)
        self._goods.update(dict.fromkeys(names or [_EVERY_OTHER_GOOD], session))
        self.good_returned, self._unnamed_goods = True, None
        self._events.add(f"{session} joined")
        return session

    def redeclare(self, session: BuyerSession, declaration: Declaration) -> None:
        """A refused declaration does not end the call: the buyer goes on under its last."""
        answer = Declared(revision=declaration.revision)
        try:
            if tuple(declaration.buyers) != session.names:
                reason = f"this call is for {listing(session.names)}, and cannot change names"
                raise Refusal(StatusCode.PERMISSION_DENIED, reason)
            checked, latest = self._checked(declaration), session.declared
            if checked.revision > latest.revision:
                session.declared, self.market_changed = checked, True
                self._events.add(f"buyer {listing(session.names, 3)} changed its values", logging.DEBUG)
            elif (checked.goods, checked.declining) != (latest.goods, latest.declining):  # a mere repeat is harmless
                reason = f"a new declaration needs a revision above {latest.revision}"
                raise Refusal(StatusCode.INVALID_ARGUMENT, reason)
        except Refusal as refusal:
            answer.refusal.CopyFrom(refusal.message())
        self._outbox.append((session, AttendAsBuyerResponse(declared=answer)))

    def leave(self, session: BuyerSession) -> None:
        if self._settings.live:
            session.leaving = self.market_changed = True
            self._events.add(f"{session} is leaving")
        else:  # a fixed market has no way out, so its bids stand
            self._outbox.append((session, AttendAsBuyerResponse(finish=Finish())))

    def drop(self, session: Session, now: float) -> None:
        """The session's call has ended."""
        session.open = False
        if isinstance(session, GoodSession):
            self.good_sessions.remove(session)
            for name in session.names or [_EVERY_OTHER_GOOD]:
                del self._goods[name]
            self._unnamed_goods = None
            return
        self.buyer_sessions.remove(session)
        for name in session.names:
            del self._buyers[name]
            if name in self.members:
                self.away_since[name] = -math.inf if session.leaving else now

    def check_holders(self, terms: Terms) -> None:
        """To put out a process that does not know reserves would halt the market, so it is the terms that fail."""
        for good in sorted(terms.reserves.keys() - self.terms.reserves.keys()):
            if (holder := self.holder_of(good)) is not None and not holder.knows_reserves:
                reason = (
                    f"good {good!r} cannot have a reserve price while the process at {holder.address} holds it, "
                    "since its release would ignore one; upgrade that process first"
                )
                raise Refusal(StatusCode.FAILED_PRECONDITION, reason)

    def set_terms(self, terms: Terms) -> None:
        """The budget of a buyer that is not in the market changes nothing until it joins."""
        self.market_changed |= not terms.agree(self.terms, chain(self.members, self._buyers))
        self._events.add(f"terms {terms.revision}: {change_in_words(self.terms, terms)}")
        self.terms = terms

    def admit(self, now: float) -> None:
        """Let every waiting change take effect."""
        self.admitted_terms, self.market_changed, self._unnamed_goods, self.newcomers = self.terms, False, None, 0
        self.dismiss(now)
        for session in self.buyer_sessions:
            session.admitted = session.declared
            self.members.update(zip(session.names, session.names, strict=True))
        for name, since in list(self.away_since.items()):
            if name not in self.terms.budgets or now >= self._lapse_of(since):
                why = "it left, or stayed away too long" if name in self.terms.budgets else "the operator removed it"
                self._events.add(f"buyer {name!r} is out of the market: {why}")
                del self.members[name]
                del self.away_since[name]

    def dismiss(self, now: float) -> None:
        """End the calls of the buyers that are leaving or were removed. Their bids stand until `admit`."""
        for session in list(self.buyer_sessions):
            if removed := [name for name in session.names if name not in self.terms.budgets]:
                reason = f"the operator removed buyer {listing(removed)}"
                self._outbox.append((session, Refusal(StatusCode.PERMISSION_DENIED, reason)))
                self.drop(session, now)
            elif session.leaving:
                self._outbox.append((session, AttendAsBuyerResponse(finish=Finish())))
                self.drop(session, now)

    def next_lapse(self) -> float:
        return self._lapse_of(min(self.away_since.values(), default=math.inf))

    def unjoined_buyers(self) -> list[str]:
        """Those that have a budget, but are neither in the market nor waiting to get in."""
        if not self._settings.live:
            return []
        return [name for name in self.terms.budgets if name not in self.members and name not in self._buyers]

    def holder_of(self, good: str) -> GoodSession | None:
        return self._goods.get(good) or self._goods.get(_EVERY_OTHER_GOOD)

    def missing_goods(self) -> list[str]:
        if (holder := self._goods.get(_EVERY_OTHER_GOOD)) is None:
            return self.unnamed_goods()
        if holder.knows_reserves:
            return []
        return sorted(good for good in self.admitted_terms.reserves if good not in self._goods)

    def unnamed_goods(self) -> list[str]:
        """The goods that no session has asked for by name."""
        if self._unnamed_goods is None:
            self._unnamed_goods = [good for good in self.admitted_terms.supplies if good not in self._goods]
        return self._unnamed_goods

    def goods_of(self, buyers: Iterable[str]) -> set[str]:
        """The goods that these buyers' sessions have declared."""
        sessions = {self._buyers[name] for name in buyers if name in self._buyers}
        return {
            good for held in sessions for checked in (held.declared, held.admitted) if checked for good in checked.goods
        }

    def _lapse_of(self, away_since: float) -> float:
        return away_since + self._settings.lapse_seconds if self._settings.live else math.inf

    def _checked(self, declaration: Declaration) -> CheckedDeclaration:
        checked = CheckedDeclaration.of(declaration)
        current = [good for good in checked.goods if good not in self.terms.withdrawn_goods]
        self._check_known("good", current, self.terms.supplies, "the operator has not put it on offer")
        return checked

    def _check_free(self, kind: str, names: Sequence[str], held: Mapping[str, Session]) -> None:
        if len(self.buyer_sessions) + len(self.good_sessions) >= limits.PROCESSES:
            reason = f"the market has its limit of {limits.PROCESSES:,} processes; put several buyers or goods in one"
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, reason)
        for name in names:
            if name in held:
                what = f"{kind} {name!r} is" if name else "the unnamed goods are"
                reason = f"{what} held by a live process at {held[name].address}; stop that process first"
                raise NameTaken(held[name], reason)

    @staticmethod
    def _check_known(kind: str, names: Sequence[str], known: Collection[str], cause: str) -> None:
        for name in names:
            if name not in known:
                # Goods are public. A hint about buyers would give away other parties' names.
                hint = suggestion(name, known) if kind == "good" else ""
                raise Refusal(StatusCode.NOT_FOUND, f"unknown {kind} {name!r}: {cause}{hint}")


def _checked_address(text: str) -> str:
    if len(text) > _LONGEST_ADDRESS:
        raise Refusal(StatusCode.INVALID_ARGUMENT, f"an address has at most {_LONGEST_ADDRESS} characters")
    try:
        return str(Address.parse(text))
    except InputError as error:
        raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
