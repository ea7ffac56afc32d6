"""Holds the nodes to the guarantees after every round, from what they really hold and send.

Bids are kept here as tables of buyers by goods. A moment is (coordinator process, epoch, round): a coordinator
without stored state uses the numbers again.
"""

from collections import defaultdict

import numpy as np

from market_core.arrays import owners_of
from market_core.exact.problem import SOUND
from market_wire.packing import unpack_bids
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse
from tests.simulation.network import kind_of
from tests.simulation.strategies import complaint_about
from tests.support.equilibrium import (
    ROUNDING,
    assert_equilibrium,
    assert_within_limits,
    best_bundle,
    complements_regret,
    has_limits,
    limited_regret,
    regret_of,
)
from tests.support.markets import options_of


class Broken(AssertionError):
    """Its message starts with the guarantee."""


def require(holds, guarantee, complaint):
    if not holds:
        raise Broken(f"{guarantee}: {complaint}")


def _most_needed(buyer, good):
    """By any of the buyer's tasks together, within its limits."""
    menu = [(option.needs.get(good, 0), 0, option.most) for option in options_of(buyer).values()]
    return best_bundle(menu, buyer.get("max_units", 1e300), 0)[0]


class Referee:
    def __init__(self, world):
        self._world = world
        self._row = {name: index for index, name in enumerate(world.document["buyers"])}
        self._column = {name: index for index, name in enumerate(world.document["goods"])}
        self._shape = len(self._row), len(self._column)
        self._layouts = {}  # (coordinator, epoch) -> the seating plan
        self._cells = {}  # (coordinator, epoch, goods' session) -> where its pairs are in a table
        self._held = defaultdict(dict)  # moment -> goods' session -> its standing bids
        self._placed = defaultdict(lambda: np.full(self._shape, np.nan))  # moment -> the bids that buyers sent
        self._believed = defaultdict(list)  # moment -> the holdings from which buyers reported
        self._tables = {}  # moment -> the bids that stood
        self._watched, self._cursor = None, (0, -1)
        self.terms_at = {}  # those in force when each result was published, by its number
        self._published = []  # the results, as stored
        self.rounds = []  # (the coordinator's record, the table, the time) for each closed round
        self.results = []

    def watch_goods(self, process):
        state, call = process.state, process.attendance
        if state.epoch:
            held = self._held[call.server, state.epoch, state.round]
            standing = state.bids.standing().tobytes()
            first = held.setdefault(call.server.sessions[call], standing)
            require(first == standing, "All or nothing", f"{process.name}'s bids changed between two closes")

    def watch_what_buyers_hear(self, process, heard):
        state = process.state
        if isinstance(heard, AttendAsBuyerResponse) and heard.HasField("brief"):
            quoted = {good for route in heard.brief.routes for good in route.goods}
            valued = self._world.ever_valued[process.name]
            require(quoted <= valued, "Locality", f"{process.name} is routed to {quoted - valued}")
        elif kind_of(heard) == "open" and heard.open.HasField("proposal"):
            is_own = len(heard.open.proposal.prices) <= len(self._world.ever_valued[process.name])
            require(is_own, "Locality", f"{process.name} was proposed other goods' prices")
        elif kind_of(heard) == "quote" and heard.money and heard.epoch == state._brief.epoch:
            sizes = [8 * route.good_count for route in state.routes.values()]
            require(len(heard.money) in sizes, "Locality", f"{process.name} was sent other goods' prices")

    def watch_what_buyers_send(self, process, outgoing):
        state, holdings = process.state, process.state.holdings
        for peer, message in outgoing:
            kind, coordinator = kind_of(message), process.attendance.server
            if kind == "bids":
                rows, columns = self._cells_of(holdings.market, owners_of(holdings.pair_bounds), holdings.pair_goods)
                pairs = state.routes[peer].pairs
                placed = self._placed[coordinator, message.epoch, message.round]
                standing = holdings.bids[pairs]
                changes = unpack_bids(message, len(standing))
                placed[rows[pairs], columns[pairs]] = changes.applied_to(standing)
            elif kind == "report":
                may_share = self._world.settings.exact and process.name not in self._world.unwilling
                require(
                    may_share or not message.report.HasField("shortlist"), "Locality", f"{process.name} shared rates"
                )
                believed = holdings._replace(bids=holdings.bids.copy())
                self._believed[coordinator, message.report.epoch, message.report.round].append(believed)

    def watch_coordinator(self, process):
        clearing, store = process.state.clearing, process.store
        if process is not self._watched:
            self._watched, self._cursor = process, (clearing.checkpoint.epoch - (clearing.epoch is not None), 2**62)
            self._check_nothing_was_lost(store)
        if clearing.epoch is not None and (process, clearing.epoch.number) not in self._layouts:
            self._note_placement(process, clearing.epoch.placement)
        if self._layouts and not clearing.round_log.is_latest(self._cursor):
            for closed in clearing.round_log.batch_after(self._cursor, store.rounds_between)[1]:
                self._cursor = closed.epoch, closed.round
                self._check_round(process, closed)
        self.read_results(store)

    def read_results(self, store):
        while len(self._published) < store.result_count:
            store._at_hand = None  # so that it is really read back
            self._published.append(store.result(len(self._published) + 1))
            require(self._published[-1] is not None, "Recovery", "a result cannot be read back")
            self.results.append(self._published[-1])
            self.check_result(self.results[-1])

    def _note_placement(self, process, placement):
        checkpoint = placement.checkpoint
        self._layouts[process, checkpoint.epoch] = placement
        rows, columns = self._cells_of(checkpoint.market, checkpoint.pair_buyers, checkpoint.pair_goods)
        for host in placement.goods_shards:
            self._cells[process, checkpoint.epoch, host.session] = rows[host.pairs], columns[host.pairs]

    def _cells_of(self, market, buyers, goods):
        rows = np.array([self._row[name] for name in market.buyers], dtype=np.intp)
        return rows[buyers], np.array([self._column[name] for name in market.goods], dtype=np.intp)[goods]

    def _table(self, moment):
        if moment not in self._tables:
            table = self._tables[moment] = np.zeros(self._shape)
            for host in self._layouts[moment[:2]].goods_shards:
                held = self._held[moment].get(host.session)
                require(held is not None, "All or nothing", f"{host.session} never committed round {moment[2]}")
                table[self._cells[*moment[:2], host.session]] = np.frombuffer(held)
        return self._tables[moment]

    def _check_round(self, process, closed):
        moment, where = (process, closed.epoch, closed.round), f"round {closed.round} of epoch {closed.epoch}"
        checkpoint = self._layouts[moment[:2]].checkpoint
        before, table = self._table((process, closed.epoch, closed.round - 1)), self._table(moment)
        if closed.round - 1 == checkpoint.round >= 0 and not self._world.settings.live:
            earlier = (bids for record, bids, _ in self.rounds if record.round == checkpoint.round)
            require(any(np.array_equal(before, bids) for bids in earlier), "Recovery", f"{where} follows no real round")
        self.rounds.append((closed, table, self._world.network.now))

        terms, money = self._world.terms[checkpoint.revision], table.sum(axis=0)
        budgets = np.array([terms.budgets.get(name, 0.0) for name in self._row])
        require(table.min() >= 0, "Conservation", f"a bid is negative or NaN in {where}")
        require((table.sum(axis=1) <= budgets * (1 + ROUNDING)).all(), "Conservation", f"overspending in {where}")
        for good, reserve in terms.reserves.items():
            money[self._column[good]] = max(money[self._column[good]], reserve * terms.supplies[good])
        for good, price in zip(checkpoint.market.goods, np.frombuffer(closed.prices).tolist(), strict=True):
            summed = money[self._column[good]]
            is_sum = abs(price * terms.supplies[good] - summed) <= 1e-12 * summed
            require(is_sum, "Conservation", f"the price of {good} is not set by its bids and reserve in {where}")

        placed = self._placed[moment]
        changed = (table != before).any(axis=1)
        as_placed = (table == np.where(np.isnan(placed), 0.0, placed)).all(axis=1)
        require((as_placed | ~changed).all(), "All or nothing", f"a buyer's bids are neither old nor new in {where}")
        honest_count = changed.sum() <= closed.counted <= as_placed.sum()
        require(honest_count, "All or nothing", f"{closed.counted} buyers are said to count in {where}")

        for holdings in self._believed[moment]:
            rows, columns = self._cells_of(holdings.market, owners_of(holdings.pair_bounds), holdings.pair_goods)
            seen = holdings.money[holdings.pair_goods]
            true = (
                np.array_equal(holdings.bids, table[rows, columns])
                and (abs(seen - money[columns]) <= 1e-12 * seen).all()
            )
            require(true, "Honest status", f"{holdings.market.buyers} reported on other bids or prices in {where}")

    def check_result(self, result):
        market, document = self._world.market_of(result), result.to_dict()
        document["goods"] = {good: {"price": 0.0, "sold": 0.0} for good in market["goods"]} | document["goods"]
        for name, buyer in market["buyers"].items():
            self._check_limits(result, name, buyer, document["buyers"][name])
        if not (result.buyers and result.goods):
            at_reserves = all(result.price(good) <= market["goods"][good]["reserve"] for good in result.goods)
            require(at_reserves, "Conservation", f"result {result.number} has a price but no trade")
        elif result.converged and not self._world.wants:
            try:
                is_exact = result.method.endswith("+exact")
                assert_equilibrium(market, document, min(result.tolerance, SOUND) if is_exact else result.tolerance)
            except AssertionError as error:
                raise Broken(f"Honest status: result {result.number} says converged, but {error}") from None
        else:
            self._check_each_buyer(result, market, document)

    def _check_limits(self, result, name, buyer, entry):
        where, bundle = f"in result {result.number}", entry["allocation"]
        if wants := self._world.wants.get(name):
            within = not self._world.wants_are_limits or all(units <= wants[good] for good, units in bundle.items())
            require(within, "Limits", f"{name} gets more than its Bid allows {where}")
        elif buyer.keys() & {"needs", "tasks"} and "tasks" not in entry:
            named = "tasks may be incomplete" in result.unsettled.get(name, "")
            require(named or not bundle, "Limits", f"{name} has no tasks {where}, which does not say so")
            for good, units in bundle.items():
                require(units <= _most_needed(buyer, good) * (1 + 1e-12), "Limits", f"{name} has spare {good} {where}")
        elif has_limits(buyer):
            try:
                assert_within_limits(name, buyer, entry)
            except AssertionError as error:
                raise Broken(f"Limits: {error} {where}") from None

    def _check_each_buyer(self, result, market, document):
        explained = not result.unsettled if result.converged else result.reason
        require(explained, "Honest status", f"result {result.number} does not say why it is {result.status}")
        prices = {good: entry["price"] for good, entry in document["goods"].items()}
        supplies = {good: entry["supply"] for good, entry in market["goods"].items()}
        for name, buyer in market["buyers"].items():
            bundle, wants = result.bundle(name), self._world.wants.get(name)
            spending = {good: units * prices[good] for good, units in bundle.items()}
            require(sum(spending.values()) <= buyer["budget"] * (1 + ROUNDING), "Conservation", f"{name} overspends")
            if name in result.unsettled:
                continue
            if wants:
                complaint = complaint_about(wants, buyer["budget"], bundle, prices, supplies, result.tolerance)
            else:
                if has_limits(buyer):
                    regret = limited_regret(buyer, document["buyers"][name], prices, supplies, result.rule)
                elif "shares" in buyer or buyer.get("rho", 1) < 0:
                    regret = complements_regret(buyer, bundle, prices, supplies)
                else:
                    regret = regret_of(buyer, spending, prices, supplies)
                complaint = f"has regret {regret:g}" if regret > result.tolerance + ROUNDING else ""
            require(not complaint, "Honest status", f"result {result.number} does not name {name}, which {complaint}")

    def _check_nothing_was_lost(self, store):
        if not store.is_durable:
            self._published = []
        for number, published in enumerate(self._published, 1):
            if self._world.keep is not None and number < store.first_result:
                continue
            stored = store.result(number)
            same = stored is not None and stored.to_dict() == published.to_dict()
            require(same, "Recovery", f"result {number} was lost in a restart")
