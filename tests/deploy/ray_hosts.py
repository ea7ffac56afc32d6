"""A Ray cluster of two hosts: network namespaces joined to each other and to nothing else.

Ray looks for cloud services as it starts, so it must never run where there is a route out.
"""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.support.command import COMMAND
from tests.support.processes import Background, eventually

HEAD, WORKER = "192.0.2.1", "192.0.2.2"
ADDRESS = f"{HEAD}:6379"
ENVIRONMENT = os.environ | {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONUNBUFFERED": "1",
}


class Hosts:
    def __init__(self):
        self.namespaces = {host: f"fisher-market-{secrets.token_hex(4)}" for host in (HEAD, WORKER)}

    def on(self, host, command=COMMAND):
        return ["ip", "netns", "exec", self.namespaces[host], *command]

    def processes(self, host):
        found = []
        for pid in _ip("netns", "pids", self.namespaces[host]).split():
            with contextlib.suppress(psutil.NoSuchProcess):
                found.append(psutil.Process(int(pid)))
        return found

    def node_processes(self, host):
        """Ray names a worker after the task that it is running."""
        found = []
        for process in self.processes(host):
            with contextlib.suppress(psutil.NoSuchProcess):
                found += [process] if "ray::_serve" in process.cmdline() else []
        return found


@contextlib.contextmanager
def linked_hosts():
    if not shutil.which("ip"):
        pytest.skip("Ray runs only in network namespaces, which need iproute2")
    hosts = Hosts()
    with contextlib.ExitStack() as stack:
        for host, namespace in hosts.namespaces.items():
            if subprocess.run(["ip", "netns", "add", namespace], capture_output=True).returncode:
                pytest.skip("Ray runs only in network namespaces, which this user may not make")
            stack.callback(_ip, "netns", "delete", namespace)
            stack.callback(eventually, lambda host=host: not _kill(hosts.processes(host)), "Ray to end")
        near, far = hosts.namespaces.values()
        _ip("-n", near, "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", far)
        for host, namespace in hosts.namespaces.items():
            _ip("-n", namespace, "address", "add", f"{host}/30", "dev", "wire")
            _ip("-n", namespace, "link", "set", "wire", "up")
            _ip("-n", namespace, "link", "set", "lo", "up")
            assert "default" not in _ip("-n", namespace, "route")
        yield hosts


@contextlib.contextmanager
def ray_cluster():
    # Not under pytest's folder, whose path is too long for Ray's sockets.
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack, linked_hosts() as hosts:
        head = ["--head", "--include-dashboard=false", f"--temp-dir={folder}"]
        for host, role in {HEAD: head, WORKER: [f"--address={ADDRESS}"]}.items():
            stack.callback(_start(hosts, host, role, folder).wait)
        yield hosts


def _start(hosts, host, role, folder):
    start = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block", "--disable-usage-stats", *role]
    start += [f"--node-ip-address={host}", "--num-cpus=1"]
    start += [f"--object-store-memory={100 * 2**20}", f"--plasma-directory={folder}"]
    # Ray allows its parts a fixed time to start, which they miss on a busy machine unless they go first.
    node = Background(["nice", "-n", "-10", *hosts.on(host, start)], Path(folder, f"start-{host[-1]}"), env=ENVIRONMENT)
    eventually(lambda: "runtime started" in node.stdout or node.process.poll() is not None, "Ray", seconds=300)
    assert node.process.poll() is None, node.stdout + node.stderr
    for process in hosts.processes(host):
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
            for thread in process.threads():
                os.setpriority(os.PRIO_PROCESS, thread.id, 0)
    return node


def _kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    return processes


def _ip(*arguments):
    return subprocess.run(["ip", *arguments], capture_output=True, text=True, check=True).stdout
