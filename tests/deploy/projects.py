"""A Compose project of a test's own: a name that nothing else has, free ports, and nothing left behind."""

import functools
import json
import os
import secrets
import shutil
import subprocess
import tarfile
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

import pytest

from market_wire.client import CoordinatorClient
from market_wire.identity import Identity
from market_wire.transport import Transport
from tests.deploy.base_image import output
from tests.support.processes import free_ports


@functools.cache
def compose_tool():
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]) and not subprocess.run([*command, "version"], capture_output=True).returncode:
            return command
    pytest.skip("neither `docker compose` nor `docker-compose` is installed")


def inspect(*names):
    return json.loads(output("docker", "inspect", *names))


class Project:
    def __init__(self, folder, image, base_image):
        self.folder, self.name = folder, f"fmtest{secrets.token_hex(4)}"
        port = free_ports(6)
        self.address, self.goods_port, self.page_url = f"127.0.0.1:{port}", port + 2, f"http://127.0.0.1:{port + 1}"
        self._stack = ExitStack()
        self._environment = {key: text for key, text in os.environ.items() if not key.startswith("FISHER_MARKET_")} | {
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": "300",
            "FISHER_MARKET_IMAGE": image,
            "FISHER_MARKET_BASE_IMAGE": base_image,
            "FISHER_MARKET_PORT": str(port),
            "FISHER_MARKET_PAGE_PORT": str(port + 1),
        }

    def compose(self, *arguments, **options):
        return output(*compose_tool(), *arguments, cwd=self.folder, env=self._environment, **options)

    def shell(self, script, folder):
        """Run commands as the manual gives them."""
        script = script.replace("docker compose", " ".join(compose_tool()))
        return output("bash", "-e", "-o", "pipefail", "-c", script, cwd=folder, env=self._environment, input="")

    def container(self, service):
        return self._owned("container", "--all", f"--filter=label=com.docker.compose.service={service}")[0]

    def containers(self):
        """What Docker knows of each, by service."""
        found = inspect(*self._owned("container", "--all"))
        return {entry["Config"]["Labels"]["com.docker.compose.service"]: entry for entry in found}

    def volumes(self):
        return self._owned("volume")

    def log(self, service):
        done = subprocess.run(["docker", "logs", self.container(service)], capture_output=True, encoding="utf-8")
        return done.stdout + done.stderr

    def page(self, path):
        with build_opener(ProxyHandler({})).open(self.page_url + path, timeout=60) as answer:
            return answer.read().decode()

    def fetch(self, service, path):
        """A copy of a container's file or folder."""
        folder = self.folder.parent / f"from-{service}"
        folder.mkdir(exist_ok=True)
        output("docker", "cp", f"{self.container(service)}:{path}", folder)
        return folder / path.rpartition("/")[2]

    def export_identity(self, name):
        """The way that docs/deployment.md gives."""
        command = [*compose_tool(), "run", "--rm", "-T", "--entrypoint", "tar", "operator", "-cC", "/certs", name]
        with (archive := self.folder.parent / f"{name}.tar").open("wb") as file:
            subprocess.run(
                command, cwd=self.folder, env=self._environment, stdin=subprocess.DEVNULL, stdout=file, check=True
            )
        with tarfile.open(archive) as tar:
            tar.extractall(self.folder.parent, filter="data")
        return self.folder.parent / name

    def operator(self):
        identity = Identity.load(self.fetch("setup", "/certs/operator"))
        return self._stack.enter_context(CoordinatorClient(self.address, Transport(identity)))

    def close(self):
        self._stack.close()
        logs = {service: self.log(service) for service in self.containers()} if self._owned("container", "-a") else {}
        for kind, listing, removal in (("container", ["-a"], ["-f"]), ("network", [], []), ("volume", [], [])):
            if owned := self._owned(kind, *listing):
                output("docker", kind, "rm", *removal, *owned)
        for service, log in logs.items():
            print(f"--- {service}\n{log}")
        assert not [service for service, log in logs.items() if "Traceback" in log]

    def _owned(self, kind, *options):
        label = f"--filter=label=com.docker.compose.project={self.name}"
        return output("docker", kind, "ls", "--quiet", label, *options).split()
