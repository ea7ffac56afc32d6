"""Certificates that are revoked, issued again, or near their expiry."""

import json
import shutil
import threading
from datetime import UTC, datetime, timedelta
from urllib.request import ProxyHandler, build_opener

import pytest
from grpc import StatusCode

from fisher_market import Agent, InputError
from market_wire.identity import Identity, Role, certificate_at, tls_name
from market_wire.v1.buyer_pb2 import GetBundleRequest
from market_wire.v1.buyer_pb2_grpc import BuyerServiceStub
from market_wire.v1.good_pb2 import GetQuoteRequest, TradeRequest
from market_wire.v1.good_pb2_grpc import GoodServiceStub
from tests.live.puppet import SECONDS, ending
from tests.live.stage import market_of, transport_of
from tests.support.command import fisher_market
from tests.support.processes import eventually

REVOKED = StatusCode.UNAUTHENTICATED, "the operator has revoked this certificate of 'buyer-ann'"


@pytest.fixture
def own_certs(certs, tmp_path):
    return shutil.copytree(certs, tmp_path / "certs")


def reissue(certs, label, *options):
    """The folder to which the old identity went."""
    before = set(certs.glob("replaced/*"))
    done = fisher_market("certs", certs, "--reissue", label, *options)
    (old,) = set(certs.glob("replaced/*")) - before
    assert f"fisher-market revoke {old}" in done.stdout
    return old


def test_a_revoked_key_is_cut_off_everywhere_at_once_and_after_restarts(stage, own_certs):
    live = stage("--state", "state", certs=own_certs)
    thief = live.puppet("ann")
    thief.keep_bidding(lambda _: {"cpu": 6})
    live.rest("ann")
    requests = [TradeRequest(ticket=thief.brief.ticket, epoch=thief.brief.epoch, query=1)]
    trade = thief.goods().Trade(open_ended(requests), timeout=SECONDS)
    assert next(trade).money
    watch = live.processes.client(live.address, live.transport("buyer-ann")).watch_prices(buyers=["ann"])
    next(watch)

    old = reissue(own_certs, "buyer-ann")
    assert "of 'buyer-ann', which had 2 open calls" in live.command("revoke", old).stdout
    assert ending(lambda: trade) == ending(thief.quote) == REVOKED
    assert (thief.call.code(), thief.call.details()) == REVOKED
    with pytest.raises(InputError, match="has revoked"):
        next(watch)

    live.join("ann")
    live.equilibrium(market_of("ann"))
    with live.restarting():
        pass
    with pytest.raises(InputError, match="has revoked"):
        Agent({"cpu": 1}).start("ann", live.address, old)
    assert "has revoked" in live.command("result", "--buyer", "ann", party=old).stderr
    owner = live.puppet("bob")
    route = owner.hear("brief").routes[0]
    with transport_of(old).blocking_channel(route.address, route.tls_name) as channel:
        assert ending(lambda: GoodServiceStub(channel).GetQuote(GetQuoteRequest(), timeout=SECONDS)) == REVOKED


def open_ended(requests):
    yield from requests
    threading.Event().wait(SECONDS)


def test_a_revoked_good_is_put_out_and_its_successor_takes_over(stage, own_certs):
    live = stage(certs=own_certs)
    live.client.change(supplies={"tape": 1})

    def tape():
        return live.processes.start("good", "tape", "--coordinator", live.address, *live.identity_option("good-tape"))

    (first := tape()).says("joined the market")
    serial_number = certificate_at(reissue(own_certs, "good-tape")).serial_number
    done = live.command("revoke", serial_number.upper())
    assert "no --state, so the certificate will work again" in done.stderr
    assert (first.wait(), "has revoked this certificate of 'good-tape'" in first.stderr) == (2, True)
    tape().says("joined the market")


def test_a_buyers_own_service_does_not_answer_to_its_old_key(stage, own_certs):
    live, old = stage(certs=own_certs), reissue(own_certs, "buyer-ann")
    address = live.buyer_process("ann").address

    def answer(identity):
        with transport_of(identity).blocking_channel(address, tls_name(Role.BUYER, ["ann"])) as channel:
            return ending(lambda: BuyerServiceStub(channel).GetBundle(GetBundleRequest(buyer="ann"), timeout=SECONDS))[
                0
            ]

    assert (answer(old), answer(own_certs / "buyer-ann")) == (StatusCode.PERMISSION_DENIED, StatusCode.OK)


def test_the_operator_cannot_lock_itself_or_the_market_out(stage, own_certs):
    live = stage(certs=own_certs)
    for target, complaint in {
        own_certs / "operator": "you are calling with that certificate",
        own_certs / "coordinator" / "cert.pem": "the coordinator is running with that certificate",
        own_certs / "buyer-ann" / "key.pem": "not a certificate",
        own_certs: "cert.pem: No such file",
        "dad": "is not an identity's folder, a certificate's file, or a whole serial number",
    }.items():
        assert (complaint in (done := live.command("revoke", target)).stderr, done.returncode) == (True, 2), done.stderr
    old = reissue(own_certs, "operator")
    assert live.command("revoke", old).returncode == 0
    assert "has revoked" in live.command("status", party=old).stderr
    assert "without TLS" in stage().command("revoke", old).stderr


def test_reissuing_keeps_the_names_and_the_lifetime_and_loses_no_key(tmp_path):
    fisher_market("certs", tmp_path, "--buyer", "ann", "--lifetime", "90d")
    first = Identity.load(tmp_path / "buyer-ann")
    assert Identity.load(reissue(tmp_path, "buyer-ann")) == first
    second = Identity.load(tmp_path / "buyer-ann")
    assert (second.details().tls_names, second.key != first.key) == (first.details().tls_names, True)
    assert abs(second.details().expires_at - datetime.now(UTC) - timedelta(days=90)) < timedelta(minutes=5)
    reissue(tmp_path, "buyer-ann", "--lifetime", "1h")
    assert abs(certificate_at(tmp_path / "buyer-ann").lifetime - timedelta(hours=1)) <= timedelta(seconds=1)
    assert (
        "no identity called 'ann' (did you mean 'buyer-ann'?)"
        in fisher_market("certs", tmp_path, "--reissue", "ann").stderr
    )
    assert "no identity called 'authority'" in fisher_market("certs", tmp_path, "--reissue", "authority").stderr


def test_status_and_the_metrics_warn_before_an_expiry_and_the_call_ends_with_it(stage, own_certs):
    live = stage("--dashboard", "127.0.0.1:0", certs=own_certs)
    page = live.server.says(r"Live page: (\S+)")[1]

    def metrics():
        with build_opener(ProxyHandler({})).open(f"{page}metrics", timeout=SECONDS) as reply:
            return reply.read().decode()

    eventually(lambda: "fisher_market_certificates_expiring 0.0" in metrics())
    reissue(own_certs, "buyer-ann", "--lifetime", "15s")
    ann, expiry = live.join("ann"), certificate_at(own_certs / "buyer-ann").expires_at
    assert eventually(lambda: live.client.status().warnings)[0].startswith("The certificate of 'buyer-ann' expires at")
    with pytest.raises(InputError, match="the certificate of 'buyer-ann' expired at"):
        ann.wait(SECONDS)
    assert datetime.now(UTC) >= expiry
    assert "Warning: The certificate of 'buyer-ann' expired at" in live.command("status").stdout
    assert json.loads(live.command("status", "--json").stdout)["expiring_certificates"] == 1
    eventually(lambda: "fisher_market_certificates_expiring 1.0" in metrics())
    assert "expired at" in live.command("result", "--buyer", "ann", party="buyer-ann").stderr

    reissue(own_certs, "buyer-ann", "--lifetime", "90d")
    live.join("ann")
    assert live.client.status().warnings == ()
