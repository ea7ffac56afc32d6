"""A Ray cluster of two hosts: network namespaces joined to each other and to nothing else.

Ray looks for cloud services as it starts, so it must never run where there is a route out.
"""

import contextlib
import os
import secrets
import sys
import tempfile
from pathlib import Path

import psutil

from tests.support.hosts import FAR, NEAR, linked_hosts
from tests.support.processes import Background, eventually

HEAD, WORKER = NEAR, FAR
ADDRESS = f"{HEAD}:6379"
ENVIRONMENT = os.environ | {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONUNBUFFERED": "1",
}


def node_processes(hosts, host):
    """Ray names a worker after the task that it is running."""
    found = []
    for process in hosts.processes(host):
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [process] if "ray::_serve" in process.cmdline() else []
    return found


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
