"""`usage`, `--keep` and `backup`, across processes."""

import csv
import io
import json
import stat
import subprocess
from datetime import UTC, datetime

import pytest

from fisher_market import Agent, InputError, Operator
from tests.live.stage import MARKET, Stage, market_of
from tests.support.command import COMMAND, fisher_market
from tests.support.processes import eventually
from tests.support.usage import added_up, assert_usage_is

LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


def with_changes(live, budgets):
    """Every result, fetched before it can be pruned."""
    results = [live.client.result(1)]
    for name in ("ann", "bob"):
        live.join(name)
        results.append(live.rest(*results[-1].buyers, name))
    for budget in budgets:
        revision = live.client.change(budgets={"ann": budget})
        results.append(live.rest("ann", "bob", when=lambda result, revision=revision: result.revision == revision))
    assert [result.number for result in results] == list(range(1, len(results) + 1))
    return results


def test_usage_is_the_sum_of_the_results_in_every_form_and_outlives_them(stage):
    live = stage("--keep", 2, "--whole", "--state", "state")
    results, until = with_changes(live, [1, 9, 3]), datetime.now(UTC)
    expected = added_up(results, LONG_AGO, until)
    with live.restarting():
        pass
    with Operator(live.address) as operator:
        usage = operator.usage(until=until)
        assert_usage_is(usage, expected)
        assert (usage.since, usage.until) == (results[0].published_at, until)
        assert operator.usage(until=until.replace(tzinfo=None), buyers="bob").rows == usage.rows[2:]
        with pytest.raises(InputError, match="since must be a datetime"):
            operator.usage("yesterday")

    span = ("--since", "2000-01", "--until", until.isoformat())
    assert json.loads(live.command("usage", *span, "--json").stdout)["rows"] == [vars(row) for row in usage.rows]
    lines = list(csv.DictReader(io.StringIO(live.command("usage", *span, "--csv").stdout)))
    assert lines == [{key: str(cell) for key, cell in vars(row).items()} for row in usage.rows]
    table = live.command("usage", *span).stdout
    assert "Usage from 2000-01-01T00:00:00Z to" in table
    assert [line.split()[0] for line in table.splitlines() if line.startswith(("ann", "bob"))] == ["ann", "bob"]
    assert "Nobody held anything" in live.command("usage", "--until", "2001-01-01").stdout
    assert "buyer 'anne' held nothing" in live.command("usage", "--buyer", "anne").stderr

    for options, complaint in {
        ("--since", "last week"): "is not a time such as 2027-03",
        ("--since", "0001-01-01T00:00+14:00"): "is not a time",
        ("--since", "2027-02", "--until", "2027-01"): "--since is later than --until",
        ("--csv", "--json"): "not both",
    }.items():
        assert (complaint in (done := live.command("usage", *options)).stderr, done.returncode) == (True, 2)


def test_a_buyer_sees_only_its_own_usage(stage, certs):
    live = stage(certs=certs)
    with_changes(live, [])
    own = json.loads(live.command("usage", "--buyer", "ann", "--json", party="buyer-ann").stdout)
    assert {(row["buyer"], row["whole_unit_hours"]) for row in own["rows"]} == {("ann", None)}
    for options in ((), ("--buyer", "bob"), ("--buyer", "ann", "--buyer", "bob")):
        done = live.command("usage", *options, party="buyer-ann")
        assert (done.returncode, done.stdout) == (2, "")


def test_a_name_stays_text_in_the_csv(stage):
    live = stage(market={"goods": {"gpu": {}}, "buyers": {'=cmd,"x"': {}}})
    live.join('=cmd,"x"', Agent({"gpu": 1}))
    live.rest('=cmd,"x"')
    assert live.command("usage", "--csv").stdout.splitlines()[1].startswith("""\"'=cmd,""x""\",gpu,""")


def test_asking_or_watching_for_a_pruned_result_says_so(stage):
    live = stage("--keep", 2, "--state", "state")
    with_changes(live, [1, 9])
    for command in (("result", 3), ("watch", "--after", 2)):
        done = live.command(*command)
        assert done.returncode == 2
        assert "result 3 was pruned, and is no longer kept. The earliest that is kept is 4" in done.stderr
    assert "last result 5, earliest kept 4" in live.command("status").stdout
    assert live.client.result(4).number == next(live.client.watch_prices(after=3)).number == 4


def test_everything_is_kept_until_keep_is_given_and_then_the_space_comes_back(stage, tmp_path):
    buyers = {f"buyer-{number}": {"values": {"cpu": 1, "gpu": 1 + number % 7}} for number in range(300)}
    live = stage("--every", "10ms", "--time-limit", 60, "--state", "state", market=MARKET | {"buyers": buyers})
    live.processes.start("buyer", live.processes.file(live.market), "--coordinator", live.address)
    file = tmp_path / "state" / "market.sqlite"
    eventually(lambda: file.stat().st_size > 3e6)
    assert live.client.result(1).number == 1
    until = live.client.result().period.start
    before = live.client.usage(None, until)

    with live.restarting("--keep", "50ms", "--every", "1h"):
        pass
    assert file.stat().st_size < 6e5
    assert live.client.status().first_result > 100
    assert sum(row.spent for row in live.client.usage(None, None).rows) >= sum(row.spent for row in before.rows) > 0


def test_a_backup_of_a_running_market_restores_it(stage, processes, tmp_path):
    live = stage("--every", "20ms", "--time-limit", 60, "--whole", "--state", "state")
    live.join("ann"), live.join("bob")
    live.client.change(budgets={"dan": 7})
    before = eventually(lambda: len((result := live.client.result()).buyers) == 2 and result.number > 20 and result)
    usage = live.client.usage(None, before.period.start)
    assert live.command("backup", tmp_path / "copy").returncode == 0
    assert stat.S_IMODE((tmp_path / "copy" / "market.sqlite").stat().st_mode) == 0o600
    assert "is not empty" in live.command("backup", tmp_path / "copy").stderr
    (tmp_path / "piped").mkdir()
    with (tmp_path / "piped" / "market.sqlite").open("wb") as file:
        subprocess.run([*COMMAND, "backup", "-", "--coordinator", live.address], stdout=file, check=True)
    assert not list((tmp_path / "state").glob("backup*"))

    for folder in ("copy", "piped"):
        with Stage(processes, "--state", folder, "--every", "20ms", "--whole", restored=True) as restored:
            assert restored.client.result(before.number).to_dict() == before.to_dict()
            assert restored.client.terms() == live.client.terms()
            expected = {(row.buyer, row.good): [row.unit_hours, row.whole_unit_hours, row.spent] for row in usage.rows}
            assert_usage_is(restored.client.usage(None, before.period.start), expected)
            restored.join("ann"), restored.join("bob"), restored.join("cat")
            result = eventually(lambda: len((latest := restored.client.result()).buyers) == 3 and latest)
            assert result.period.number > before.period.number


def test_a_backup_that_fails_leaves_nothing_that_looks_like_one(stage, tmp_path):
    done = stage().command("backup", tmp_path / "copy")
    assert (done.returncode, "started without --state" in done.stderr) == (2, True)
    assert list((tmp_path / "copy").iterdir()) == []


def test_a_fixed_market_has_no_usage(processes):
    server = processes.start("coordinator", processes.file(market_of("ann")), "--listen", "127.0.0.1:0")
    assert "only `serve` keeps a record" in fisher_market("usage", "--coordinator", server.address).stderr
