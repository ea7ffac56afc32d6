"""Deployments on the real Docker engine."""

import json
import shutil

import pytest

from fisher_market.deploy.source import ROOT
from fisher_market.files.results import result_json
from tests.deploy.base_image import output
from tests.deploy.projects import inspect
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.manual import BLOCK
from tests.support.processes import eventually

pytestmark = [pytest.mark.xdist_group("deploy"), pytest.mark.timeout(1200)]

EXAMPLE = json.loads((ROOT / "fisher_market/example.json").read_text("utf-8"))
AWKWARD = "-$HOME: `x` #数据"
# Bob is all but indifferent, so plain PR takes about a thousand rounds: time enough to break things.
SLOW = {"buyers": {AWKWARD: {"budget": 1, "values": {"X": 2, "x": 1}}, "bob": {"values": {"X": 1, "x": 1.002}}}}
QUICK = {"buyers": {"ann": {"budget": 2, "values": {"x": 2, "y": 1}}}}


def write(project, processes, market, *options):
    done = fisher_market("compose", processes.file(market), "--out", project.folder, *options)
    assert done.returncode == 0, done.stderr


def finished(operator):
    eventually(lambda: operator.status().state == "finished", "the result", seconds=600)
    return json.loads(result_json(operator.result()))


def rounds_go_on(operator, after_epoch=0):
    first = eventually(lambda: (now := operator.status()).epoch > after_epoch and now, "a new epoch")
    return eventually(lambda: (now := operator.status()).round > first.round + 2 and now, "more rounds")


def test_the_committed_example_clears_and_keeps_its_result(project):
    shutil.copy(ROOT / "docker-compose.yml", project.folder)
    shutil.copytree(ROOT / "deploy", project.folder / "deploy")
    project.compose("up", "--detach")
    result = finished(operator := project.operator())
    assert_equilibrium(EXAMPLE, result)

    eventually(lambda: "Wrote result.json" in project.log("observer"), "the observer's result")
    assert all(name in project.log("observer") for name in ("Converged", *EXAMPLE["goods"], *EXAMPLE["buyers"]))
    assert json.loads(project.fetch("observer", "/results/result.json").read_text("utf-8")) == result
    assert f"Live page: {project.page_url}/" in project.log("observer")
    assert "<html" in project.page("/")
    assert json.loads(project.page("/state.json"))["state"] == "converged"
    assert "fisher_market" in project.page("/metrics")

    def nodes():
        return [entry for service, entry in project.containers().items() if service != "setup"]

    eventually(lambda: all(node["State"]["Health"]["Status"] == "healthy" for node in nodes()), "health", seconds=300)
    assert len(nodes()) == 9
    for node in nodes():
        assert node["Config"]["User"] == "10001:10001"
        assert node["HostConfig"]["RestartPolicy"]["Name"] == "unless-stopped"
        assert node["RestartCount"] == 0
        assert {port["HostIp"] for ports in (node["HostConfig"]["PortBindings"] or {}).values() for port in ports} <= {
            "127.0.0.1"
        }
    assert_sees_only_its_own(project, "buyer-vision")

    project.compose("stop", "--timeout", 60)
    assert [node["State"]["ExitCode"] for node in nodes()] == [0] * 9
    project.compose("down")
    project.compose("up", "--detach", "coordinator", "observer")
    assert finished(operator) == result  # with the same keys, and no buyer to clear it again
    eventually(lambda: "Converged" in project.log("observer"), "the stored result in the log")


def assert_sees_only_its_own(project, service):
    containers = project.containers()
    assert [mount["Destination"] for mount in containers[service]["Mounts"]] == ["/node"]
    networks = [set(containers[name]["NetworkSettings"]["Networks"]) for name in (service, "observer")]
    assert not networks[0] & networks[1]

    volume = project.fetch(service, "/node")
    assert [path.name for path in volume.rglob("*key*")] == ["key.pem"]
    (own,) = volume.glob("*.json")
    assert json.loads(own.read_text("utf-8"))["buyers"] == {"vision": EXAMPLE["buyers"]["vision"]}
    search = (
        "import fisher_market, pathlib\n"
        "for folder in ('/source', fisher_market.__path__[0]): print(*pathlib.Path(folder).rglob('*.json'), end='')"
    )
    assert output("docker", "exec", containers[service]["Id"], "python", "-c", search) == ""


def test_the_market_comes_right_through_faults_and_then_follows_a_change(project, processes):
    write(project, processes, SLOW, "--method", "pr", "--reference", "--tol", 1e-7, "--patience", 1000)
    services = project.compose("config", "--services").split()
    project.compose("up", "--detach", *set(services) - {"buyer-bob", "operator"})
    project.compose("up", "--no-start", "--no-deps", "buyer-bob")
    operator, network, bob = project.operator(), f"{project.name}_market", project.container("buyer-bob")
    eventually(lambda: operator.status().waiting_for == "waiting for buyer 'bob'", "everyone else")
    output("docker", "start", bob)
    rounds_go_on(operator)

    # Without Bob the market cannot finish, so each fault strikes it in mid-course.
    output("docker", "network", "disconnect", network, bob)
    eventually(lambda: ("bob",) in [node.names for node in operator.status().nodes if node.health == "missing"], "loss")
    before = operator.status()
    assert before.result_number == 0

    old_address = address_of(project.container("good-x"), network)
    output("docker", "rm", "--force", project.container("good-x"))
    eventually(lambda: "good 'x'" in operator.status().waiting_for, "the good to be missed")
    output("docker", "network", "connect", network, project.container("observer"))  # which takes the freed address
    project.compose("up", "--detach", "--no-deps", "good-x")
    assert address_of(project.container("good-x"), network) != old_address
    rounds_go_on(operator, before.epoch)

    # From within, as a crash would be. Docker takes its own `kill` for a wish that the container stay down.
    crash = "read node < /proc/1/task/1/children; kill -KILL $node"
    output("docker", "exec", "--detach", project.container("coordinator"), "sh", "-c", crash)
    eventually(lambda: "resuming from the checkpoint" in project.log("coordinator"), "the coordinator's restart")
    output("docker", "network", "connect", network, bob)
    result = finished(operator)
    assert result["status"] == "converged"
    assert_equilibrium(SLOW, result)
    eventually(lambda: "Wrote result.json" in project.log("observer"), "the observer's result")
    assert "kl" in project.fetch("observer", "/results/trace.csv").read_text().splitlines()[0]

    # Only a value changes, which the coordinator is never told. The old containers are still running.
    changed = {"buyers": SLOW["buyers"] | {"bob": {"values": {"X": 5, "x": 1}}}}
    write(project, processes, changed, "--method", "pr", "--exact")
    project.compose("up", "--detach")
    assert_equilibrium(changed, result := finished(operator), 1e-14)
    assert result["method"] == "pr+exact"


def address_of(container, network):
    return inspect(container)[0]["NetworkSettings"]["Networks"][network]["IPAddress"]


def test_an_outside_agent_reaches_the_coordinator_and_the_goods(project, processes):
    write(project, processes, QUICK, "--live", "--processes", 1, "--goods-port", project.goods_port)
    project.compose("up", "--detach")
    operator = project.operator()
    eventually(operator.status, "the coordinator")
    project.compose("run", "--rm", "-T", "operator", "set", "--budget", "bob", 1, "--supply", "z", 2, input="")
    project.compose("run", "--rm", "-T", "operator", "certs", "/certs", "--buyer", "bob", input="")
    identity = project.export_identity("buyer-bob")

    # x and y have a container. The operator's new good, z, is held by the coordinator's.
    bob = {"bob": {"values": {"x": 1, "y": 2, "z": 1}}}
    where = ["--coordinator", project.address, "--identity", identity]
    agent = processes.start("buyer", processes.file({"buyers": bob}), "--dial-out", *where)

    def with_both():
        result = operator.result() if operator.status().result_number else None
        return result and result.converged and set(result.buyers) == {"ann", "bob"} and result

    whole = {"goods": {"x": {}, "y": {}, "z": {"supply": 2}}, "buyers": QUICK["buyers"] | bob}
    assert_equilibrium(whole, json.loads(result_json(eventually(with_both, "a result with the agent", seconds=300))))
    assert ("x", "y") in [node.names for node in operator.status().nodes]

    project.compose("restart", "coordinator")
    eventually(lambda: agent.stderr.count("joined the market") > 1, "the agent to come back")
    assert "TLS failed" not in agent.stderr


def test_nothing_is_left_of_a_buyer_that_was_deleted(project, processes):
    write(project, processes, {"buyers": QUICK["buyers"] | {"bob": {"values": {"x": 1}}}})
    project.compose("up", "setup")
    assert f"{project.name}_buyer-bob" in project.volumes()
    write(project, processes, QUICK)
    project.compose("down", "--volumes", "--remove-orphans")
    assert project.volumes() == []


def test_the_tutorial_s_agent_joins_its_deployment(project, processes):
    page, folder = (ROOT / "docs/tutorials/bidding-agent.md").read_text("utf-8"), project.folder.parent
    operator, agent = (text.replace("$ ", "") for kind, _, text in BLOCK.findall(page) if kind == "console")
    assert fisher_market("example", "bidding-agent", "--out", folder).returncode == 0
    options = ("--out", project.folder, "--live", "--goods-port", project.goods_port)
    assert fisher_market("compose", folder / "market.yaml", *options).returncode == 0
    project.shell(operator.replace(" --build", ""), folder)  # the image is built already
    learner = processes.start(*agent.split()[1:], "--coordinator", project.address)
    eventually(lambda: "'h100'" in learner.stderr, "the agent to learn", seconds=300)
