"""A live market in a process of its own, and the ways in which tests take part in it."""

import copy
import signal
import threading
from contextlib import ExitStack, contextmanager

from fisher_market import Agent
from market_wire.identity import Identity
from market_wire.transport import Transport
from tests.live.puppet import Puppet
from tests.support.command import COMMAND, fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually

MARKET = {
    "goods": {"cpu": {"supply": 4}, "gpu": {"supply": 2}},
    "buyers": {
        "ann": {"budget": 6, "values": {"cpu": 1, "gpu": 5}},
        "bob": {"budget": 4, "values": {"cpu": 3, "gpu": 2}},
        "cat": {"budget": 2, "values": {"cpu": 2, "gpu": 7}},
    },
}
# Unless a test says otherwise, no load on the machine makes anyone late.
UNHURRIED = ("--deadline", 60, "--pace", 60, "--patience", 60)
AT_ONCE = ("--quiet-time", 0)


def market_of(*buyers):
    return copy.deepcopy({"goods": MARKET["goods"], "buyers": {name: MARKET["buyers"][name] for name in buyers}})


def knows_quiet_time(command):
    """The release, which runs from a folder of its own, does not."""
    return not any(str(word).startswith("PYTHONPATH=") for word in command)


def transport_of(folder):
    return Transport(Identity.load(folder) if folder else None)


class Strategy(Agent):
    goods = ("cpu", "gpu")

    def __init__(self, bid):
        self.bid = bid


class Listener(Agent):
    def __init__(self, values):
        self.values, self.outcomes, self.threads = values, [], set()

    def on_result(self, outcome):
        self.outcomes.append(outcome)
        self.threads.add(threading.current_thread().name)


class Stage(ExitStack):
    def __init__(self, processes, *options, market=MARKET, certs=None, command=COMMAND, restored=False):
        super().__init__()
        self.processes, self.market, self.certs = processes, market, certs
        self._options = (*UNHURRIED, *options, *self.identity_option("coordinator"), processes.file(market))
        self.address = "127.0.0.1:0"
        self.start(command=command)
        if "--no-goods" not in options and not restored:
            self.server.says("result 1")
        self.client = processes.client(self.address, self.transport("operator"))

    def __exit__(self, *exception):
        assert self.server.process.poll() is None, self.server.stderr
        self.server.process.kill()  # first, so that no agent waits to be let go
        return super().__exit__(*exception)

    def start(self, *options, command=COMMAND):
        options = (*(AT_ONCE if knows_quiet_time(command) else ()), *self._options, *options)
        self.server = self.processes.start("serve", "--listen", self.address, *options, command=command)
        self.address = self.server.address

    @contextmanager
    def restarting(self, *options, ending=signal.SIGKILL):
        """The coordinator is away inside the block, and answers again after it."""
        self.server.signal(ending)
        self.server.wait()
        yield
        self.start(*options)
        eventually(self.client.status)

    def identity(self, party):
        return self.certs / party if self.certs else None

    def identity_option(self, party):
        return ("--identity", self.identity(party)) if self.certs else ()

    def transport(self, party):
        return transport_of(self.identity(party))

    def join(self, name, agent=None):
        """Run an agent in the test's process; by default one with the market's values."""
        agent = agent or Agent(self.market["buyers"][name]["values"])
        return self.enter_context(agent.start(name, self.address, self.identity(f"buyer-{name}"), timeout=120))

    def buyer_process(self, name, *options):
        where = ("--coordinator", self.address, *self.identity_option(f"buyer-{name}"))
        return self.processes.start("buyer", "--name", name, *where, *options, self.processes.file(self.market))

    def puppet(self, name, goods=("cpu", "gpu"), **declared):
        return self.enter_context(Puppet(self.address, self.transport(f"buyer-{name}"), name, goods, **declared))

    def command(self, *arguments, party="operator"):
        return fisher_market(*arguments, "--coordinator", self.address, *self.identity_option(party))

    def rest(self, *buyers, when=lambda result: True):
        """The result on which the market has gone idle, once it is of just these buyers."""

        def at_rest():
            status = self.client.status()
            result = status.state == "idle" and self.client.result(status.result_number)
            return result and set(result.buyers) == set(buyers) and when(result) and result

        return eventually(at_rest, f"a result of {buyers}")

    def equilibrium(self, market, when=lambda result: True):
        result = self.rest(*market["buyers"], when=lambda result: result.converged and when(result))
        assert_equilibrium(market, result.to_dict())
        return result


def assert_best_responses(result, *buyers, market=MARKET):
    """These buyers spend everything, on nothing but their best goods at the result's prices."""
    for name in buyers:
        buyer = market["buyers"][name]
        best = buyer["budget"] * max(value / result.price(good) for good, value in buyer["values"].items())
        got = sum(units * buyer["values"][good] for good, units in result.bundle(name).items())
        assert got >= best * (1 - 2e-6), f"{name} gets {got}, and could have {best}"


def spending(result, buyer):
    return {good: units * result.price(good) for good, units in result.bundle(buyer).items()}
