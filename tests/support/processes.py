"""Real processes for tests: start commands in the background, wait on conditions, and leave nothing running."""

import json
import re
import secrets
import socket
import subprocess
import time
from contextlib import ExitStack

import psutil

from market_wire.client import CoordinatorClient, Unreachable
from market_wire.transport import Transport
from tests.support.command import COMMAND

PATIENCE_SECONDS = 120


def eventually(condition, what="the condition", seconds=PATIENCE_SECONDS):
    """The condition's first true value. A coordinator that does not answer yet counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except Unreachable:
            pass
        time.sleep(0.02)
    raise AssertionError(f"timed out waiting for {what}")


def free_ports(count=1):
    """The first of a row of them, below the range from which the system picks ports itself."""
    while True:
        first = 10_000 + secrets.randbelow(20_000)
        try:
            with ExitStack() as stack:
                for port in range(first, first + count):
                    stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
        except OSError:
            continue
        return first


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Background:
    """A command whose output goes to files, so that it can never block on a full pipe."""

    def __init__(self, command, stem, **options):
        self._stdout, self._stderr = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._stdout.open("wb") as out, self._stderr.open("wb") as err:
            self.process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, **options)

    @property
    def stdout(self):
        return self._stdout.read_text("utf-8")

    @property
    def stderr(self):
        return self._stderr.read_text("utf-8")

    def says(self, pattern):
        """Wait for a line of its log, and return the match."""

        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.stderr)
            assert match or not ended, f"it ended without saying {pattern!r}:\n{self.stderr}"
            return match

        return eventually(found, f"{pattern!r} in {self._stderr}")

    @property
    def address(self):
        return self.says(r"(?:listening on|serving .* at) (\S+:\d+)\n")[1]

    def signal(self, number):
        self.process.send_signal(number)

    def wait(self):
        return self.process.wait(PATIENCE_SECONDS)

    def result(self, status=0):
        """Wait for the end of a command that was given --json."""
        assert self.wait() == status, self.stderr
        return json.loads(self.stdout)

    def workers(self):
        """The processes of a `run`, by label: coordinator, good-1, buyer-2, ..."""
        found = {}
        for child in psutil.Process(self.process.pid).children(recursive=True):
            try:
                if re.fullmatch(r"coordinator|[a-z]+-\d+", label := child.name()) and is_running(child):
                    found[label] = child
            except psutil.NoSuchProcess:
                continue
        return found


class Processes:
    """The `processes` fixture."""

    def __init__(self, folder):
        self._folder, self._started, self._clients = folder, [], []
        self._files = 0

    def start(self, *arguments, command=COMMAND, **options):
        stem = self._folder / f"process-{len(self._started)}"
        self._started.append(Background([*command, *arguments], stem, cwd=self._folder, **options))
        return self._started[-1]

    def file(self, document):
        self._files += 1
        path = self._folder / f"market-{self._files}.json"
        path.write_text(json.dumps(document), "utf-8")
        return path

    def client(self, address, transport=None):
        self._clients.append(CoordinatorClient(address, transport or Transport()))
        return self._clients[-1]

    def close(self):
        for client in self._clients:
            client.close()
        for started in self._started:
            started.process.kill()
        for started in self._started:
            started.process.wait()
        for started in self._started:
            # An agent's author is shown the traceback of their own strategy, and of nothing else.
            log = started.stderr.replace("previous bids stand:\nTraceback", "")
            assert "Traceback" not in log, log
