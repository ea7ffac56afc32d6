"""`set` with files, `--dry-run`, and what the operator can read back."""

import json

import pytest

from fisher_market import Operator
from tests.live.stage import MARKET

BUDGETS, SUPPLIES = {"ann": 6, "bob": 4, "cat": 2}, {"cpu": 4, "gpu": 2}


@pytest.fixture
def live(stage):
    live = stage()
    live.operator = live.enter_context(Operator(live.address))
    return live


def amounts(live):
    terms = live.operator.terms()
    return terms.budgets, terms.supplies, terms.reserves


def file(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8")
    return tmp_path / name


def test_the_printed_terms_can_be_edited_and_set_again(live):
    terms = json.loads(live.command("set").stdout)
    terms["buyers"] |= {"ann": {"budget": 9}, "dan": {"budget": 1}}
    terms["goods"]["gpu"]["reserve"] = 0.5
    del terms["buyers"]["cat"]
    path = live.processes.file(terms)

    assert live.command("set", path, "--dry-run", "--remove-others").stdout.splitlines() == [
        "The budget of 'ann' goes from 6 to 9.",
        "Buyer 'dan' is added, with a budget of 1.",
        "Buyer 'cat' is removed.",
        "The reserve of 'gpu' goes from 0 to 0.5.",
        "That would be 4 changes.",
        "Nothing was stored.",
    ]
    assert (live.operator.terms().revision, amounts(live)) == (0, (BUDGETS, SUPPLIES, {}))

    done = live.command("set", path, "--supply", "cpu", 5, "--wait")
    assert "The file lacks buyer 'cat'; only --remove-others removes any" in done.stderr
    assert (done.returncode, "Stored as revision 1." in done.stdout) == (0, True)
    assert amounts(live) == (BUDGETS | {"ann": 9, "dan": 1}, SUPPLIES | {"cpu": 5}, {"gpu": 0.5})

    live.command("set", live.processes.file(MARKET))
    assert amounts(live) == (BUDGETS | {"dan": 1}, SUPPLIES, {"gpu": 0.5})
    live.command("set", live.processes.file(MARKET), "--remove-others")
    assert amounts(live) == (BUDGETS, SUPPLIES, {})


def test_tables_set_budgets_and_supplies_together(live, tmp_path):
    budgets = file(tmp_path, "budgets.csv", "Team;Budget\nann;1.000,50\nBobb;3\n")
    supplies = file(tmp_path, "supplies.csv", "gpu,8\ntpu,1\n")
    done = live.command("set", "--budgets", budgets, "--supplies", supplies, "--reserves", "0.25")
    assert "'Bobb' is a new buyer (did you mean 'bob'?)" in done.stderr
    reserves = dict.fromkeys(("cpu", "gpu", "tpu"), 0.25)
    assert amounts(live) == (BUDGETS | {"ann": 1000.5, "Bobb": 3}, {"cpu": 4, "gpu": 8, "tpu": 1}, reserves)
    assert live.operator.terms().revision == 1

    live.command("set", "--budgets", budgets, "--remove-others")
    assert amounts(live) == ({"ann": 1000.5, "Bobb": 3}, {"cpu": 4, "gpu": 8, "tpu": 1}, reserves)


def test_a_file_without_budgets_or_supplies_does_not_reset_them(live, tmp_path):
    live.command("set", file(tmp_path, "values.csv", "buyer,good,value\nann,gpu,3\neve,disk,1\n"))
    assert amounts(live) == (BUDGETS | {"eve": 1}, SUPPLIES | {"disk": 1}, {})


@pytest.mark.parametrize("dry_run", [(), ("--dry-run",)], ids=["for real", "dry run"])
def test_one_bad_line_changes_nothing(live, tmp_path, dry_run):
    supplies = file(tmp_path, "supplies.csv", "good,supply\ngpu,8\n")
    for options, complaint in {
        ("--budgets", file(tmp_path, "a.csv", "ann,3\nbob,-1\n")): "a.csv: line 2, buyer 'bob'",
        ("--budgets", file(tmp_path, "b.csv", "ann,3\nann,4\n")): "b.csv: line 2, buyer 'ann': it appears twice",
        ("--budgets", file(tmp_path, "c.csv", "ann,3\nbob,4\nTotal,9\n")): "'Total' is not the sum of the others",
        ("--budgets", supplies): "its column is headed 'supply'",
        ("--budgets", tmp_path / "none.csv"): "none.csv",
        ("--reserve", "tpu", 1): "good 'tpu' is not on offer",
        ("--layout", "rows"): "need a MARKET",
    }.items():
        done = live.command("set", "--supplies", supplies, *options, *dry_run)
        assert (done.returncode, complaint in done.stderr) == (2, True), done.stderr
    assert "need a MARKET" in live.command("set", "--sep", ";", "--remove-others", *dry_run).stderr
    assert live.operator.terms().revision == 0


def test_a_row_of_totals_is_no_new_buyer(live, tmp_path):
    done = live.command("set", "--budgets", file(tmp_path, "b.csv", "ann,30\nbob,40\nTotal,70\n"))
    assert "leaving out the sum in 'Total'" in done.stderr
    assert amounts(live)[0] == BUDGETS | {"ann": 30, "bob": 40}


def test_a_removal_can_be_tried_too(live):
    assert "Good 'gpu' is removed." in live.command("remove", "--good", "gpu", "--dry-run").stdout
    assert "there is no buyer 'dan'" in live.command("remove", "--buyer", "dan", "--dry-run").stderr
    assert amounts(live) == (BUDGETS, SUPPLIES, {})


def test_buyers_that_have_only_a_budget_are_shown(live):
    live.join("ann")
    live.rest("ann")
    status = live.operator.status()
    assert ([node.names for node in status.unjoined], {node.health for node in status.nodes}) == (
        [("bob",), ("cat",)],
        {"up"},
    )
    assert "Buyers: 2 unjoined, 1 up" in live.command("status").stdout
    live.operator.set(budgets={f"team-{number}": 1 for number in range(500)})
    assert "Buyers: 502 unjoined, 1 up" in live.command("status").stdout
    assert live.operator.status().events[-1].text.endswith("; and 497 more")
