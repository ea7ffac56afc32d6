"""Who may call what, under mutual TLS and without it."""

import json
import re
import stat
from pathlib import Path

import grpc
import psutil
import pytest
from google.protobuf import message_factory
from grpc import StatusCode
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from fisher_market import Agent, InputError
from market_wire.authority import Authority
from market_wire.identity import Identity, Role, tls_name
from market_wire.refusal import Refusal
from market_wire.transport import Transport
from market_wire.v1 import buyer_pb2, coordinator_pb2, good_pb2
from tests.live.puppet import SECONDS, ending
from tests.live.stage import MARKET, market_of, transport_of
from tests.support.command import fisher_market
from tests.support.processes import eventually

METHODS = {
    method.name: method
    for module in (coordinator_pb2, good_pb2, buyer_pb2, health_pb2, reflection_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
ONLOOKERS = {"operator", "observer", "coordinator"}
EVERYONE = ONLOOKERS | {"buyer-ann", "buyer-cat", "good-tape"}
OK, NOT_FOUND = StatusCode.OK, StatusCode.NOT_FOUND


def table(ticket, epoch):
    """For each RPC: a request that changes nothing, who may make it, and what they are answered."""
    seat = {"ticket": ticket, "epoch": epoch}
    return {
        "AttendAsBuyer": ({"declaration": {"buyers": ["ann"]}}, {"buyer-ann"}, StatusCode.ALREADY_EXISTS),
        "AttendAsGood": ({"offer": {"goods": ["tape"]}}, {"good-tape"}, NOT_FOUND),
        "GetStatus": ({}, ONLOOKERS, OK),
        "WatchRounds": ({}, ONLOOKERS, OK),
        "GetResult": ({"buyers": ["ann"]}, ONLOOKERS | {"buyer-ann"}, OK),
        "WatchPrices": ({"buyers": ["ann"]}, ONLOOKERS | {"buyer-ann"}, OK),
        "GetTerms": ({}, {"operator"}, OK),
        "ChangeTerms": ({"remove_goods": ["tape"]}, {"operator"}, NOT_FOUND),
        "StopClearing": ({}, {"operator"}, OK),
        "GetUsage": ({"buyers": ["ann"]}, ONLOOKERS | {"buyer-ann"}, OK),
        "GetBackup": ({}, {"operator"}, StatusCode.FAILED_PRECONDITION),
        "RevokeCertificate": ({"serial_number": "none"}, {"operator"}, StatusCode.INVALID_ARGUMENT),
        "PlaceBids": ({**seat, "buyer": "ann", "round": -1}, {"buyer-ann"}, StatusCode.ABORTED),
        "GetQuote": ({**seat, "buyer": "ann"}, {"buyer-ann"}, OK),
        "Trade": ({**seat, "query": 1}, {"buyer-ann"}, OK),
        "GetBundle": ({"buyer": "cat"}, {"buyer-cat"}, OK),
        "SetValues": ({"buyer": "cat", "rho": 7}, {"buyer-cat"}, StatusCode.INVALID_ARGUMENT),
        "Check": ({}, EVERYONE, OK),
        "List": ({}, EVERYONE, OK),
        "Watch": ({}, EVERYONE, OK),
        "ServerReflectionInfo": ({"list_services": ""}, EVERYONE, OK),
    }


def first_answer(channel, method, fields):
    """The status of any RPC, called as a stream, up to its first response."""
    request, response = map(message_factory.GetMessageClass, (method.input_type, method.output_type))
    path = f"/{method.containing_service.full_name}/{method.name}"
    call = channel.stream_stream(path, request.SerializeToString, response.FromString)
    stream = call(iter([request(**fields)]), timeout=SECONDS)
    try:
        answer = next(stream, None)
        if isinstance(answer, good_pb2.TradeResponse) and answer.HasField("refusal"):
            return Refusal.of(answer.refusal).code
        return OK if answer is not None and method.server_streaming else ending(lambda: stream)[0]
    except grpc.RpcError as error:
        return error.code()
    finally:
        stream.cancel()


def strangers(certs, address, name):
    """Channels of callers that the market's authority never vouched for."""
    authority = Identity.load(certs / "operator").authority
    foreign = Authority.create().issue([tls_name(Role.OPERATOR), tls_name(Role.BUYER, ["ann"])], "foreign")
    options = [("grpc.ssl_target_name_override", name), ("grpc.enable_http_proxy", 0)]
    return {
        "no TLS": Transport().blocking_channel(address, name),
        "no certificate": grpc.secure_channel(address, grpc.ssl_channel_credentials(authority), options),
        "another authority": Transport(Identity(authority, foreign.certificate, foreign.key)).blocking_channel(
            address, name
        ),
    }


def test_every_rpc_against_every_role(stage, certs):
    live = stage(certs=certs)
    cat, ann = live.buyer_process("cat"), live.puppet("ann")
    ann.keep_bidding(lambda _: {"cpu": 6})
    live.rest("ann", "cat")
    rules, route = table(ann.brief.ticket, ann.brief.epoch), ann.brief.routes[0]
    assert set(rules) == set(METHODS)

    expected, found = {}, {}
    for service, place in {
        "CoordinatorService": (live.address, tls_name(Role.COORDINATOR)),
        "GoodService": (route.address, route.tls_name),
        "BuyerService": (cat.address, tls_name(Role.BUYER, ["cat"])),
    }.items():
        channels = {party: live.transport(party).blocking_channel(*place) for party in EVERYONE}
        for party, channel in (channels | strangers(certs, *place)).items():
            for name, (fields, allowed, answer) in rules.items():
                if METHODS[name].containing_service.name in (service, "Health", "ServerReflection"):
                    refusal = StatusCode.PERMISSION_DENIED if party in EVERYONE else StatusCode.UNAVAILABLE
                    expected[service, name, party] = answer if party in allowed else refusal
                    found[service, name, party] = first_answer(channel, METHODS[name], fields)
            channel.close()

        with live.transport("observer").blocking_channel(*place) as channel:
            health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert health.status == health.SERVING
            question = reflection_pb2.ServerReflectionRequest(file_containing_symbol=f"fisher_market.v1.{service}")
            (described,) = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo(iter([question]))
            assert service.encode() in described.file_descriptor_response.file_descriptor_proto[0]
    assert found == expected


def test_the_manual_lists_every_rpc():
    page = (Path(__file__).parents[2] / "docs" / "security.md").read_text("utf-8")
    assert [name for name in METHODS if f"`{name}`" not in page] == []


def test_a_buyer_sees_only_its_own_part_and_stays_out_once_removed(stage, certs):
    live = stage(certs=certs)
    live.join("bob", Agent({"cpu": 1}))
    ann = live.buyer_process("ann")
    live.rest("ann", "bob")
    as_bob = live.processes.client(live.address, live.transport("buyer-bob"))
    own = as_bob.result(buyers=["bob"])
    assert (own.buyers, own.goods, own.bundle("bob").keys()) == (("bob",), ("cpu",), {"cpu"})
    assert next(as_bob.watch_prices(buyers=["bob"])).prices.keys() == {"cpu"}
    for buyers in ([], ["ann"], ["bob", "ann"]):
        with pytest.raises(InputError, match="not issued for buyer" if buyers else "give its name"):
            as_bob.result(buyers=buyers)
    with pytest.raises(InputError, match="not issued for buyer 'cat'"):
        Agent({"cpu": 1}).start("cat", live.address, certs / "buyer-bob")
    done = live.command("set", "--budget", "bob", 1000, party="buyer-bob")
    assert (done.returncode, "is for operator, but the certificate is for buyer" in done.stderr) == (2, True)

    as_ann = live.processes.client(live.address, live.transport("buyer-ann"))
    watching = as_ann.watch_prices(buyers=["ann"])
    next(watching)
    live.client.change(remove_buyers=["ann"])
    assert (ann.wait(), "the operator removed buyer 'ann'" in ann.stderr) == (2, True)
    with pytest.raises(InputError, match="no budget"):
        live.join("ann")
    for read in (lambda: next(watching), lambda: as_ann.result(own.number, ["ann"])):
        with pytest.raises(InputError, match="not in this market"):
            read()
    assert live.rest("bob").converged


def test_one_identity_can_cover_a_process_of_several_buyers_or_goods(stage, tmp_path):
    market, folder = market_of("ann", "bob"), tmp_path / "certs"
    (tmp_path / "market.json").write_text(json.dumps(market))
    assert fisher_market("certs", folder, "--market", tmp_path / "market.json", "--together").returncode == 0
    live = stage("--no-goods", certs=folder)
    for role, arguments in (("good", ["gpu", "cpu"]), ("buyer", ["market.json"])):
        (identity,) = folder.glob(f"{role}s.*")
        live.processes.start(role, *arguments, "--coordinator", live.address, "--identity", identity)
    live.equilibrium(market)


def test_certs_never_overwrites_and_gives_any_name_a_safe_folder(tmp_path):
    folder, names = tmp_path / "certs", ["ann", "Ann", "../../up", "数据", "a" * 500, "-", "two\nlines"]
    words = [word for name in names for word in ("--buyer", name)]
    assert fisher_market("certs", folder, *words).returncode == 0
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.pem")}
    issued = list(folder.glob("buyer*"))
    assert all(re.fullmatch(r"[a-z][a-z0-9_.-]{,60}", path.name) for path in issued)
    assert {name for path in issued for name in Identity.load(path).details().tls_names} == {
        tls_name(Role.BUYER, [name]) for name in names
    }
    assert {path.parent.parent for path in files} == {folder}
    assert {stat.S_IMODE(path.stat().st_mode) for path in files if "key" in path.name} == {0o600}

    assert "issued" not in fisher_market("certs", folder, *words).stdout
    with pytest.raises(InputError, match="never overwritten"):
        Authority.create().save(folder / "authority")
    assert files == {path: path.read_bytes() for path in tmp_path.rglob("*.pem")}

    (folder / "authority" / "ca-key.pem").write_bytes(files[folder / "operator" / "key.pem"])
    done = fisher_market("certs", folder, "--buyer", "new")
    assert (done.returncode, "is not the key of" in done.stderr) == (2, True)
    (folder / "authority").rename(tmp_path / "kept offline")
    done = fisher_market("certs", folder, "--buyer", "new")
    assert (done.returncode, "authority is missing" in done.stderr) == (2, True)


def test_a_server_needs_the_right_identity(certs, tmp_path):
    for identity, complaint in ((certs / "operator", "DIR/coordinator"), (tmp_path, "`fisher-market certs` makes")):
        done = fisher_market("serve", "--listen", "127.0.0.1:0", "--identity", identity)
        assert (done.returncode, complaint in done.stderr) == (2, True)


def test_listening_defaults_to_loopback_and_beyond_it_needs_a_decision(stage):
    live = stage()
    buyer = live.buyer_process("ann")
    live.rest("ann")
    assert "[default: 127.0.0.1:7400]" in " ".join(fisher_market("serve", "--help").stdout.split())
    assert [len(listeners(started.process.pid)) for started in (live.server, buyer)] == [2, 1]
    assert all(host.endswith("127.0.0.1") for one in (live.server, buyer) for host, _ in listeners(one.process.pid))

    for command in (["serve"], ["good", "--coordinator", live.address]):
        done = fisher_market(*command, "--listen", "0.0.0.0:0")
        assert (done.returncode, "give --identity for TLS, or --insecure" in done.stderr) == (2, True)
    options = ("--listen", "0.0.0.0:0", "--insecure", "--advertise", "127.0.0.1:0")
    good = live.processes.start("good", "gpu", "--coordinator", live.address, *options)
    assert good.address == f"127.0.0.1:{listeners(good.process.pid)[0].port}"
    good.says("joined the market")
    live.client.first_to_include(live.client.change())
    live.equilibrium(market_of("ann"))


def listeners(pid):
    return [link.laddr for link in psutil.Process(pid).net_connections() if link.status == psutil.CONN_LISTEN]


def test_the_processes_of_a_run_refuse_other_local_callers(processes):
    endless = {
        "goods": MARKET["goods"],
        "buyers": {"ann": {"values": {"cpu": 1, "gpu": 1}}, "bob": {"values": {"cpu": 1, "gpu": 1.0001}}},
    }
    run = processes.start("run", processes.file(endless), "--method", "pr", "--tol", 1e-12, "--processes", 1)

    def ports():
        found = [place.port for worker in run.workers().values() for place in listeners(worker.pid)]
        return len(found) == 3 and found

    for port in eventually(ports):
        with transport_of(None).blocking_channel(f"127.0.0.1:{port}", "") as channel:
            assert {first_answer(channel, method, {}) for method in METHODS.values()} == {StatusCode.UNAUTHENTICATED}
            check, guess = health_pb2_grpc.HealthStub(channel).Check, Transport(token="a guess").metadata
            assert (
                ending(lambda check=check, guess=guess: check(health_pb2.HealthCheckRequest(), metadata=guess))[0].name
                == "UNAUTHENTICATED"
            )
    assert run.process.poll() is None
