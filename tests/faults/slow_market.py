"""A market that is tiny but slow, so that faults can strike it in mid-round, and ways to start it."""

from tests.support.processes import eventually


def _near_tie(budget):
    ann, bob = {"budget": budget, "values": {"cpu": 2, "gpu": 1}}, {"values": {"cpu": 1, "gpu": 2}}
    return {"goods": {"cpu": {}, "gpu": {}}, "buyers": {"ann": ann, "bob": bob}}


MARKET = _near_tie(1.98)  # plain PR takes over 400 rounds
TIE = _near_tie(2)  # and here, with these options, millions
ENDLESS = ("--tol", "1e-15")


def _market_file(processes, options):
    return processes.file(TIE if set(ENDLESS) <= set(options) else MARKET)


class SlowRun:
    """`run`, with a process for each node: coordinator, good-1, good-2, buyer-3 and buyer-4."""

    def __init__(self, processes, folder, *options):
        self._trace = folder / "out" / "trace.csv"
        self._trace.unlink(missing_ok=True)
        arguments = (
            "run",
            _market_file(processes, options),
            "--method",
            "pr",
            "--json",
            "--out",
            folder / "out",
            *options,
        )
        self.command = processes.start(*arguments)

    def trace_lines(self):
        return self._trace.read_text().splitlines()[1:] if self._trace.exists() else []

    def wait_for_rounds(self, count=10):
        goal = len(self.trace_lines()) + count
        eventually(lambda: len(self.trace_lines()) >= goal or self.command.process.poll() is not None, "more rounds")
        assert self.command.process.poll() is None, self.command.stderr
        return self.command.workers()


class ByHand:
    """The same market, with each role started by its own command."""

    def __init__(self, processes, *options, nodes=("cpu", "gpu", "ann", "bob")):
        self._processes, self._options, self._market = processes, options, _market_file(processes, options)
        self.address, self.nodes = "127.0.0.1:0", {}
        self.address = self.start("coordinator").address
        self.client = processes.client(self.address)
        for name in nodes:
            self.start(name)

    def start(self, name):
        if name == "coordinator":
            arguments = ("coordinator", self._market, "--listen", self.address, "--json", *self._options)
        elif name in MARKET["goods"]:
            arguments = ("good", name, "--coordinator", self.address)
        else:
            arguments = ("buyer", self._market, "--name", name, "--method", "pr", "--coordinator", self.address)
        self.nodes[name] = self._processes.start(*arguments)
        return self.nodes[name]

    def kill(self, name):
        self.nodes[name].process.kill()
        self.nodes[name].wait()

    def wait_for_rounds(self, count=10):
        goal = eventually(self.client.status).round + count
        eventually(lambda: self.client.status().round >= goal, "more rounds")

    def health(self):
        return {name: node.health for node in self.client.status().nodes for name in node.names if node.health != "up"}
