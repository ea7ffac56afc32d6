"""`run --ray`, on a real cluster of two hosts."""

import importlib.util
import json
import signal
import sys

import pytest

import fisher_market
from tests.deploy.ray_hosts import ADDRESS, ENVIRONMENT, HEAD, WORKER, node_processes, ray_cluster
from tests.support.equilibrium import assert_equilibrium
from tests.support.hosts import linked_hosts
from tests.support.markets import shared_document, shared_path
from tests.support.processes import eventually

pytestmark = [pytest.mark.xdist_group("deploy"), pytest.mark.timeout(1200)]
needs_ray = pytest.mark.skipif(importlib.util.find_spec("ray") is None, reason="the extra `ray` is not installed")

TINY = {"buyers": {"ann": {"budget": 2, "values": {"x": 2, "y": 1}}, "bob": {"values": {"x": 1, "y": 2}}}}


@pytest.fixture(scope="module")
def cluster():
    with ray_cluster() as hosts:
        yield hosts


def start_run(processes, hosts, *arguments, address=ADDRESS):
    return processes.start("run", "--json", "--ray", address, *arguments, command=hosts.on(HEAD), env=ENVIRONMENT)


def wait_for_no_nodes(hosts):
    eventually(lambda: not node_processes(hosts, HEAD) + node_processes(hosts, WORKER), "the nodes to end")


@needs_ray
def test_two_hosts_clear_movies_through_the_loss_of_a_worker(cluster, processes):
    run = start_run(processes, cluster, shared_path("movies"), "--processes", 3)
    run.says("Round 10:")
    assert node_processes(cluster, HEAD)
    node_processes(cluster, WORKER)[0].kill()
    run.says("lost (buyer|good)")

    result = run.result()
    assert result["status"] == "converged"
    assert_equilibrium(shared_document("movies"), result)
    wait_for_no_nodes(cluster)


@needs_ray
def test_the_nodes_end_with_a_run_that_is_killed(cluster, processes):
    run = start_run(processes, cluster, processes.file(TINY), "--processes", 1, "--tol", 1e-300, "--method", "pr")
    eventually(lambda: node_processes(cluster, HEAD) + node_processes(cluster, WORKER), "a node")
    run.signal(signal.SIGKILL)
    wait_for_no_nodes(cluster)


@needs_ray
def test_python_runs_on_ray_without_importing_it(cluster, processes):
    script = (
        "import json, sys, fisher_market\n"
        f"result = fisher_market.run([[2, 1], [1, 2]], [2, 1], ray={ADDRESS!r}, processes=1, tol=1e-4)\n"
        "print(json.dumps([result.prices.tolist(), 'ray' in sys.modules]))"
    )
    caller = processes.start(command=cluster.on(HEAD, [sys.executable, "-c", script]), env=ENVIRONMENT)
    assert caller.wait() == 0, caller.stderr
    assert json.loads(caller.stdout) == [pytest.approx([2, 1], abs=0.05), False]


@needs_ray
def test_a_cluster_that_is_not_there_is_named(processes):
    with linked_hosts() as hosts:
        run = start_run(processes, hosts, processes.file(TINY))
        assert run.wait() == 3
    assert f"cannot reach the Ray cluster at {ADDRESS}: Connection refused" in run.stderr


def test_without_ray_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(fisher_market.InputError, match=r"fisher-market\[ray\]"):
        fisher_market.run([[1]], ray="auto")


@pytest.mark.parametrize("address", ["", "local", "ray://127.0.0.1:10001", True])
def test_only_an_existing_clusters_head_is_an_address(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)  # whatever happens, Ray must not start here
    with pytest.raises(fisher_market.InputError, match="expected HOST:PORT"):
        fisher_market.run([[1]], ray=address)
