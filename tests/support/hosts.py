"""Two hosts: network namespaces that are joined to each other and to nothing else."""

import contextlib
import secrets
import shutil
import subprocess

import psutil
import pytest

from tests.support.command import COMMAND
from tests.support.processes import eventually

NEAR, FAR = "192.0.2.1", "192.0.2.2"


class Hosts:
    def __init__(self):
        self.namespaces = {host: f"fisher-market-{secrets.token_hex(4)}" for host in (NEAR, FAR)}

    def on(self, host, command=COMMAND):
        return ["ip", "netns", "exec", self.namespaces[host], *command]

    def processes(self, host):
        found = []
        for pid in _ip("netns", "pids", self.namespaces[host]).split():
            with contextlib.suppress(psutil.NoSuchProcess):
                found.append(psutil.Process(int(pid)))
        return found

    def shape(self, *discipline):
        """Put a queueing discipline on both ends of the link."""
        for host in self.namespaces:
            subprocess.run(self.on(host, ["tc", "qdisc", "replace", "dev", "wire", "root", *discipline]), check=True)


@contextlib.contextmanager
def linked_hosts():
    if not shutil.which("ip"):
        pytest.skip("network namespaces need iproute2")
    hosts = Hosts()
    with contextlib.ExitStack() as stack:
        for host, namespace in hosts.namespaces.items():
            if subprocess.run(["ip", "netns", "add", namespace], capture_output=True).returncode:
                pytest.skip("this user may not make network namespaces")
            stack.callback(_ip, "netns", "delete", namespace)
            stack.callback(eventually, lambda host=host: not _kill(hosts.processes(host)), "its processes to end")
        near, far = hosts.namespaces.values()
        _ip("-n", near, "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", far)
        for host, namespace in hosts.namespaces.items():
            _ip("-n", namespace, "address", "add", f"{host}/30", "dev", "wire")
            _ip("-n", namespace, "link", "set", "wire", "up")
            _ip("-n", namespace, "link", "set", "lo", "up")
            assert "default" not in _ip("-n", namespace, "route")
        yield hosts


def _kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    return processes


def _ip(*arguments):
    return subprocess.run(["ip", *arguments], capture_output=True, text=True, check=True).stdout
