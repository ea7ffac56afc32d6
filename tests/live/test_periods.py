"""Periods, the quiet time and whole units, across processes."""

import json
import signal
import sys
from datetime import UTC, datetime, timedelta

import pytest

from fisher_market import Agent, Operator, Period
from fisher_market.testing import TrialMarket
from tests.live.stage import MARKET, Listener, market_of
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually
from tests.support.usage import HOUR, assert_periods_follow

# `serve`, with a wall clock that reads whatever the file `clock` in its folder says.
WITH_A_SET_CLOCK = [
    sys.executable,
    "-c",
    "import datetime, pathlib, market_wire.times as times\n"
    "times.wall_time = lambda: datetime.datetime.fromisoformat(pathlib.Path('clock').read_text())\n"
    "from fisher_market.cli import main; main()",
]


def at(hour, minute=0):
    return datetime(2027, 3, 1, hour, minute, tzinfo=UTC)


def results_of(live):
    return [live.client.result(number + 1) for number in range(live.client.status().result_number)]


def test_restarts_and_clock_jumps_neither_repeat_a_period_nor_hide_a_missed_one(stage, tmp_path):
    def set_the_clock(time):
        (tmp_path / "clock.part").write_text(time.isoformat())
        (tmp_path / "clock.part").replace(tmp_path / "clock")

    def period(number):
        return eventually(lambda: (result := live.client.result()).period.number == number and result)

    set_the_clock(at(9, 20))
    live = stage("--every", "1h", "--state", "state", command=WITH_A_SET_CLOCK)
    assert period(1).period == Period(1, at(9, 20), at(10))
    ann, bob = (live.join(name, Listener(MARKET["buyers"][name]["values"])) for name in ("ann", "bob"))
    assert "Period 1 ends at 2027-03-01T10:00:00Z. Changes are waiting" in live.command("status").stdout

    set_the_clock(at(10))
    assert_equilibrium(market_of("ann", "bob"), period(2).to_dict())
    assert eventually(lambda: ann.outcomes)[0].period == Period(2, at(10), at(11))

    set_the_clock(at(8))
    live.server.signal(signal.SIGKILL)
    live.server.wait()
    live.start(command=WITH_A_SET_CLOCK)
    assert "The clock has gone back to before period 2" in eventually(lambda: live.client.status().warnings)[0]
    eventually(lambda: sum(node.health == "up" for node in live.client.status().nodes) == 3)

    set_the_clock(at(14, 30))
    assert period(6).period == Period(6, at(14), at(15), missed_before=3)
    live.server.says("3 periods before 2027-03-01T14:00:00Z got no result")
    assert eventually(lambda: bob.outcomes[1:])[0].published_at == at(14, 30)
    assert [result.period.number for result in results_of(live)] == [1, 2, 6]
    assert [outcome.period.number for outcome in bob.outcomes] == [2, 6]
    assert "The 3 periods before it got no result" in " ".join(live.command("result").stdout.split())
    assert json.loads(live.command("status", "--json").stdout)["missed_periods"] == 3
    assert json.loads(live.command("result", "--json").stdout)["period"] == {
        "number": 6,
        "start": "2027-03-01T14:00:00Z",
        "end": "2027-03-01T15:00:00Z",
        "missed_before": 3,
    }

    cat = live.buyer_process("cat")
    cat.says("joined the market")
    bob.leave()
    restarted = live.join("bob", Listener(bob.values))
    assert eventually(lambda: restarted.outcomes)[0].period.number == 6  # it learns what it holds without waiting
    set_the_clock(at(15))
    eventually(lambda: "Result 4 (converged, period 7): 'cat' gets" in cat.stdout)


def test_whole_units_come_to_each_buyers_share_over_real_periods_and_a_crash(stage, tmp_path):
    live = stage("--every", "100ms", "--time-limit", 60, "--whole", "--state", "state")
    agents = [live.join(name, Listener(MARKET["buyers"][name]["values"])) for name in MARKET["buyers"]]
    watcher = live.processes.start("watch", "--coordinator", live.address)
    eventually(lambda: len(agents[-1].outcomes) > 10)
    with live.restarting():
        pass
    count = len(agents[-1].outcomes)
    eventually(lambda: len(agents[-1].outcomes) > count + 10)

    results = results_of(live)
    assert_periods_follow(results)
    assert any(result.period.missed_before for result in results)
    for name, agent in zip(MARKET["buyers"], agents, strict=True):
        own = [result for result in results if name in result.buyers]
        for good in MARKET["goods"]:
            owed = sum(result.bundle(name).get(good, 0) - result.whole[name].get(good, 0) for result in own)
            assert abs(owed) < 1.5
        heard = agent.outcomes[count]
        assert heard.whole == dict.fromkeys(MARKET["goods"], 0) | live.client.result(heard.number).whole[name]
    assert {sum(bundle.get("gpu", 0) for bundle in result.whole.values()) for result in results[-10:]} == {2}
    assert set(live.client.result(buyers=["ann"]).whole) == {"ann"}
    line = json.loads(eventually(lambda: watcher.stdout.split("\n")[:-1])[0])
    assert line["period"]["number"] == live.client.result(line["number"]).period.number

    assert live.command("result", "--out", tmp_path / "out").stdout.count("with the remainders carried over") == 1
    market, path = live.processes.file(MARKET), tmp_path / "out" / "result.json"
    assert "Its whole units keep their promises" in fisher_market("verify", market, path).stdout
    document = json.loads(path.read_text())
    document["buyers"]["bob"]["whole"]["gpu"] = 1
    path.write_text(json.dumps(document))
    assert "3 units handed out, but a supply of 2" in fisher_market("verify", market, path).stdout


def test_a_result_has_its_time_and_the_first_agent_does_not_get_the_market_to_itself(stage):
    before = datetime.now(UTC)
    live = stage("--quiet-time", 3)
    for name in MARKET["buyers"]:
        live.join(name)
    result = live.equilibrium(MARKET)
    assert (result.number, result.period, result.whole) == (2, None, None)
    assert before < live.client.result(1).published_at < result.published_at < datetime.now(UTC)
    assert datetime.fromisoformat(result.to_dict()["published_at"]) == result.published_at
    with Operator(live.address) as operator:
        number, _, _, _ = update = next(operator.watch())
    assert (number, update.published_at) == (2, result.published_at)


def test_a_silent_agent_cannot_make_the_market_miss_a_period(stage):
    live = stage("--every", "2s", "--deadline", 0.1)
    live.puppet("ann")
    result = eventually(lambda: (latest := live.client.result()).buyers and latest)
    assert (result.status, result.reason) == ("stopped", "the time limit of 1 s passed")


def test_a_trial_plays_one_period_at_a_time():
    with TrialMarket(
        {"goods": {"gpu": {"supply": 1}}, "buyers": {"ann": {"values": {"gpu": 1}}}}, whole=True, every=HOUR
    ) as trial:
        trial.join(Agent({"gpu": 1}), "bob", budget=1)
        first, second = trial.settle(), trial.settle()
    assert second.period == Period(first.period.number + 1, first.period.end, first.period.end + timedelta(hours=1))
    assert {first.whole["bob"].get("gpu", 0), second.whole["bob"].get("gpu", 0)} == {0, 1}


@pytest.mark.parametrize(
    ("option", "text", "complaint"),
    [
        ("--every", "60", "'60' is not a duration with its unit"),
        ("--every", "0s", "not between 10ms and 3650d"),
        ("--every", "9" * 400 + "d", "not between 10ms and 3650d"),
        ("--every", "1 month", "is not a duration"),
        ("--keep", "0", "'0' is not a number of results from 1, or a duration"),
        ("--quiet-time", "nan", "nan is not between 0 and 3600"),
        ("--allow-host", "a.example:80", "is not a host's name"),
        ("--allow-host", "a.example", "needs --dashboard"),
        ("--dashboard", "0.0.0.0:0", "would show who gets what to anyone"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_option_is_named(option, text, complaint):
    done = fisher_market("serve", "--listen", "127.0.0.1:0", option, text, timeout=60)
    assert (done.returncode, complaint in done.stderr) == (2, True), done.stderr
