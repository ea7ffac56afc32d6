"""Simulated processes. Each wraps the real logic as its gRPC service does, and keeps nothing through a crash."""

import math

from buyer_node.state import BuyerState
from coordinator.state import CoordinatorState
from good_node.state import COORDINATOR, GoodState
from market_wire.identity import Caller
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, Leave
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest, Offer
from tests.simulation.network import Call, kind_of
from tests.simulation.strategies import bid_for

_RETRY_SECONDS = 0.7


class Process:
    def __init__(self, world, name, address):
        self.world, self.network, self.name, self.address = world, world.network, name, address
        self.alive, self.paused_until = True, 0.0
        self.calls = {}  # a set with a repeatable order
        self.network.listening[address] = self

    def crash(self, noticed_within=0.0):
        """The kernel ends a killed process's calls at once. Those of a dead machine linger."""
        if self.alive:
            self.network.note(f"{self.name} crashes")
            self.alive = False
            for call in self.calls:
                call.cut(noticed_within)
            self.world.on_crash(self.name)


class CoordinatorProcess(Process):
    def __init__(self, world, store):
        super().__init__(world, "coordinator", "coordinator:1")
        self.store = store
        self.state = CoordinatorState(
            store.recover(world.first_terms, world.settings.live, world.wall), world.settings, self.network.now
        )
        self.sessions, self._calls_by_session = {}, {}
        self._timer_at = math.inf
        self.network.after(0.0, self, self.step)

    def receive(self, call, message):
        try:
            if call in self.sessions:
                self.state.receive(self.sessions[call], message, self.network.now)
            else:
                self.sessions[call] = self.state.join(message, Caller(call.client.address))
                self._calls_by_session[self.sessions[call]] = call
        except Refusal as refusal:
            self._refuse(call, refusal)
        self.step()

    def lose(self, call):
        if call in self.sessions:
            self.state.drop(self.sessions[call], self.network.now)
            self.step()

    def step(self):
        to_store, to_send, to_solve = self.state.step(self.network.now, self.world.wall)
        for save in to_store:
            if save.result is not None:
                if self.world.keep is not None:  # the last process may have died with one unread, which this may prune
                    self.world.referee.read_results(self.store)
                self.world.referee.terms_at[save.result.number] = self.state.membership.admitted_terms
            self.store.save(save)
        self.world.referee.watch_coordinator(self)
        for session, message in to_send:
            call = self._calls_by_session[session]
            self._refuse(call, message) if isinstance(message, Refusal) else call.send(self, message)
        for solving in to_solve:
            self.network.after(self.world.solver_seconds(), self, self._solve, solving)
        if self.state.clock.wake_at < self._timer_at:
            self._timer_at = self.state.clock.wake_at
            self.network.after(max(self._timer_at - self.network.now, 0.0) + 1e-9, self, self._wake, self._timer_at)

    def _solve(self, solving):
        self.network.note("the solver answers")
        solving.proposals, solving.is_done = self.world.solve(solving.problem), True
        self.step()

    def _wake(self, timer_at):
        if timer_at == self._timer_at:
            self._timer_at = math.inf
            self.step()

    def _refuse(self, call, refusal):
        self.network.note(f"{call.client.name} is refused: {refusal.reason}")
        self.world.refusals.append(refusal)
        call.hang_up(self)
        if call in self.sessions:
            self.state.drop(self.sessions[call], self.network.now)


class Node(Process):
    """It calls the coordinator again whenever the call ends, as a supervisor would have it do after a refusal too."""

    def __init__(self, world, name, address):
        super().__init__(world, name, address)
        self.attendance = None
        self.network.after(0.0, self, self._attend)

    def lose(self, call):
        if call is self.attendance:
            self.network.after(_RETRY_SECONDS, self, self._attend)

    def _attend(self):
        self.attendance = Call(self.network, self, self.world.coordinator)
        self.attendance.send(self, self.greet())


class GoodsProcess(Node):
    def __init__(self, world, name, address, goods):
        super().__init__(world, name, address)
        self.goods, self.state = goods, GoodState()

    def greet(self):
        self.state.reset()
        return AttendAsGoodRequest(offer=Offer(goods=self.goods, address=self.address, knows_reserves=True))

    def receive(self, call, message):
        if call is self.attendance:
            outgoing = self.state.instruct(message, self.network.now)
        else:
            outgoing = self.state.trade(call, Caller(call.client.address), message, self.network.now)
        self.world.referee.watch_goods(self)
        for receiver, answer in outgoing:
            (self.attendance if receiver == COORDINATOR else receiver).send(self, answer)
            if kind_of(answer) == "tally":
                self.state.work_ahead()


class StateOfManyBuyers(BuyerState):
    """It sends changes and summaries, as a process of thousands of buyers would."""

    def _are_few(self, changes):
        return True

    def _has_many_buyers(self):
        return True


class BuyersProcess(Node):
    def __init__(self, world, name, address, market, revision):
        super().__init__(world, name, address)
        if name in world.wants:
            self.state = BuyerState(market, bid_for(world.wants[name], world.wants_are_limits))
        else:
            kind = StateOfManyBuyers if world.as_if_large else BuyerState
            self.state = kind(market, world.method, shares_rates=world.settings.exact and name not in world.unwilling)
        self.state.revise(market, revision)
        self._trades = {}

    def greet(self):
        for call in self._trades.values():
            call.hang_up(self)
        self._trades = {}
        self.state.reset()
        return self.state.declaration("")

    def revise(self, market, revision):
        self.state.revise(market, revision)
        self._tell(self.state.declaration(""))

    def leave(self):
        self._tell(AttendAsBuyerRequest(leave=Leave()))

    def receive(self, call, message):
        self.world.referee.watch_what_buyers_hear(self, message)
        if call is not self.attendance:
            outgoing = self.state.hear(next(peer for peer, known in self._trades.items() if known is call), message)
        elif message.HasField("finish"):
            self.crash()
            return
        else:
            outgoing = self.state.instruct(message)
        self.world.referee.watch_what_buyers_send(self, outgoing)
        for peer, request in outgoing:
            if peer is None:
                self._tell(request)
                if kind_of(request) == "report":
                    self.state.work_ahead()
                continue
            if self._trades.get(peer) not in self.calls:
                self._trades[peer] = Call(self.network, self, self.network.listening[peer.address])
            self._trades[peer].send(self, request)

    def _tell(self, message):
        if self.attendance is not None:
            self.world.tamper(self.name, message)
            self.attendance.send(self, message)
