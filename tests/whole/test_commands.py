"""Whole units as a user meets them: options, tables, files, and `verify`."""

import copy
import csv
import json
import signal

import pytest

from fisher_market import InputError, as_market, run, solve
from fisher_market.api.reviewing import review_of
from fisher_market.files.result_reader import claim_of, whole_claims_of
from tests.support.command import fisher_market
from tests.whole.promises import any_document, assert_feasible, assert_rounded, periods_of, whole_of

LAB = {
    "goods": {"gpu": {"supply": 5}, "core": {"supply": 40}, "disk": {"supply": 10, "reserve": 0.4}},
    "buyers": {
        "=ann": {"values": {"gpu": 1}, "max_units": 2},
        "bo": {"budget": 2, "tasks": {"train": {"needs": {"gpu": 1, "core": 4}}}},
        "cy": {"values": {"disk": 1}},
        "di": {"keeps_money": True, "values": {"gpu": 3}},
    },
}
ESTATE = {"buyers": {name: {"values": {"a": 4, "b": 3, "c": 2, "d": 1}} for name in ("one", "two")}}


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def review(document, result):
    market = as_market(document)
    claim = claim_of(result, market)
    return review_of(market, claim, whole_claims_of(result, market, claim), 1e-6)


@pytest.fixture
def lab(tmp_path):
    (path := tmp_path / "lab.json").write_text(json.dumps(LAB))
    return path


@pytest.mark.parametrize("command", ["solve", "run"])
@pytest.mark.parametrize("option", [["--whole"], ["--lottery", 4]])
def test_they_are_printed_written_and_verified(command, option, lab, tmp_path):
    done = fisher_market(command, lab, *option, "--periods", 6, "--out", out := tmp_path / "out")
    assert done.returncode == 0
    heading = "the best allocation found" if option == ["--whole"] else "drawn with the seed 4"
    assert f"In whole units, {heading}" in done.stdout
    assert "Schedule for 6 periods" in done.stdout
    assert "No buyer envies another" in done.stdout
    assert "only on average: 'di'" in done.stderr

    result = json.loads((out / "result.json").read_text())
    goods, tasks = whole_of(result)
    for allocation in (goods, tasks), *periods_of(result):
        assert_feasible(LAB, result, *allocation)
    written = {(row["buyer"], row["good"]): int(row["units"]) for row in rows_of(out / "whole.csv")}
    assert written == {(name.replace("=", "'="), good): units for name in goods for good, units in goods[name].items()}
    assert rows_of(out / "whole_tasks.csv") == [{"buyer": "bo", "task": "train", "units": str(tasks["bo"]["train"])}]
    assert len(rows_of(out / "schedule.csv")) == sum(
        len(own) for period in result["schedule"] for own in period.values()
    )
    assert [row["period"] for row in rows_of(out / "schedule_tasks.csv")] == list("123456")
    gains = [float(row["gain"]) for row in rows_of(out / "fairness.csv")]
    assert gains == [
        entry[key]["gain"] for key in ("fairness", "whole_fairness") for entry in result["buyers"].values()
    ]
    assert "Timetable" in (out / "report.html").read_text(encoding="utf-8")

    checked = fisher_market("verify", lab, out / "result.json")
    assert (checked.returncode, checked.stdout.splitlines()[1]) == (0, "Its whole units keep their promises.")


def test_a_later_result_without_them_takes_their_files_away_but_not_the_users_own(lab, tmp_path):
    fisher_market("solve", lab, "--whole", "--periods", 2, "--out", tmp_path)
    (tmp_path / "schedule.csv").write_text("day,room\n")
    fisher_market("solve", lab, "--out", tmp_path)
    left = {path.stem for path in tmp_path.glob("*.csv")}
    assert left == {"prices", "allocation", "tasks", "fairness", "schedule"}


def test_run_in_python_has_the_same_arguments():
    result = run(LAB, lottery=1, periods=3, audit=True, processes=2)
    document = result.to_dict()
    for allocation in whole_of(document), *periods_of(document):
        assert_feasible(LAB, document, *allocation)
        assert_rounded(LAB, document, *allocation)
    assert (result.lottery, len(result.whole_fairness.envy)) == (1, 4)


def test_they_leave_the_prices_and_the_allocation_as_they_are():
    plain, whole = solve(LAB), solve(LAB, whole=True, periods=3)
    assert (plain.prices == whole.prices).all()
    assert (plain.allocation != whole.allocation).nnz == 0
    assert (plain.whole, plain.schedule, plain.fairness) == (None, (), None)


def test_supplies_and_limits_are_rounded_down_first_with_a_warning():
    market = {
        "goods": {"x": {"supply": 5.9}},
        "buyers": {"a": {"values": {"x": 1}, "max_units": 1.5}, "b": {"values": {"x": 1}}},
    }
    result = solve(market, whole=True)
    assert (result.bundle("a"), result.bundle("b")) == (pytest.approx({"x": 1}), pytest.approx({"x": 4}))
    assert result.warnings == ("Supply rounded down to whole units: 'x'", "Limits rounded down to whole units: 'a'")
    found = review(market, result.to_dict())
    assert (found.verdict.failures, found.broken_promises) == ((), [])


def test_a_task_that_needs_fractions_fills_a_supply_exactly():
    result = solve({"goods": {"x": {"supply": 3}}, "buyers": {"a": {"needs": {"x": 0.1}}}}, whole=True)
    assert (result.whole, result.whole_tasks) == ({"a": {"x": 3}}, {"a": {"task": 30}})


@pytest.mark.parametrize("options", [{"whole": True}, {"lottery": 0}, {"periods": 2}])
def test_a_market_in_which_nobody_can_buy(options):
    result = solve([[1.0]], supplies=0.5, audit=True, **options)
    assert not any((result.whole or {}).values())
    assert not any(result.schedule)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"whole": True, "lottery": 1}, "whole and lottery cannot be combined"),
        ({"whole": "no"}, "whole must be True or False, not 'no'"),
        ({"lottery": True}, "lottery must be a seed"),
        ({"lottery": -1}, "lottery must be a seed"),
        ({"periods": 2.5}, "periods must be a whole number from 1 to 10,000, not 2.5"),
        ({"periods": 0}, "periods must be a whole number"),
        ({"whole": True, "supplies": 1e16}, "too large to count in whole units"),
    ],
)
@pytest.mark.parametrize("clear", [solve, run])
def test_bad_arguments(clear, options, message):
    with pytest.raises(InputError, match=message):
        clear([[1, 2]], **options)


def test_ctrl_c_during_the_search_keeps_the_result_of_the_rounds(monkeypatch):
    from fisher_market.cli.run import _completed
    from market_core.whole.request import WholeUnits

    monkeypatch.setattr("market_core.whole.best.best_units", lambda _: signal.raise_signal(signal.SIGINT))
    result = _completed(solve(LAB), as_market(LAB), WholeUnits(whole=True))
    assert (result.status, result.whole, result.price("disk")) == ("stopped", None, 0.4)
    assert result.reason == "interrupted before whole units were chosen"


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_verify_accepts_all_that_solve_gives(first):
    for seed in range(first, first + 20):
        options = {"whole": True} if seed % 3 == 0 else {"lottery": seed}
        found = review(any_document(seed), solve(any_document(seed), periods=5, **options).to_dict())
        assert (found.verdict.failures, found.broken_promises) == ((), []), seed


BEST = {"=ann": {"gpu": 1}, "bo": {"gpu": 3, "core": 12}, "cy": {"disk": 3}, "di": {"gpu": 1}}


@pytest.mark.parametrize(
    ("changes", "is_drawn", "broken"),
    [
        ({}, False, set()),
        ({}, True, set()),
        ({"=ann": {"gpu": 2}}, False, {"supply"}),
        ({"=ann": {"gpu": 0.5}}, False, {"whole"}),
        ({"=ann": {"gpu": -1}}, False, {"numbers"}),
        ({"=ann": {"gpu": 3}, "di": {}}, False, {"limits", "supply"}),
        ({"bo": {"gpu": 3, "core": 11}}, False, {"needs"}),
        ({"cy": {"disk": 4}}, False, {"reserve"}),
        ({"=ann": {}, "di": {"gpu": 2}}, False, {"budget"}),
        ({"=ann": {"disk": 1}, "cy": {"disk": 2}}, False, {"needs", "waste"}),
        ({"cy": {"disk": 1}}, False, set()),
        ({"cy": {"disk": 1}}, True, {"rounding"}),
    ],
)
def test_verify_finds_each_broken_promise(changes, is_drawn, broken):
    result = solve(LAB).to_dict() | ({"lottery": 0} if is_drawn else {})
    for name, bundle in (BEST | changes).items():
        result["buyers"][name]["whole"] = bundle
    result["buyers"]["bo"]["whole_tasks"] = {"train": 3}
    assert {failure.condition for failure in review(LAB, result).broken_promises} == broken


def test_verify_finds_a_schedule_that_is_unfair_over_time_and_envy_beyond_one_unit(tmp_path):
    (market := tmp_path / "estate.json").write_text(json.dumps(ESTATE))
    result = solve(ESTATE, whole=True, periods=8).to_dict()
    unfair = result | {"schedule": [result["schedule"][0]] * 8}
    done = fisher_market("verify", market, "-", input=json.dumps(unfair))
    assert done.returncode == 1
    assert "Its whole units break their promises.\n  rounding  in the schedule, buyer 'one', good " in done.stdout

    envious = copy.deepcopy(result)
    envious["buyers"]["one"]["whole"], envious["buyers"]["two"]["whole"] = {"d": 1}, {"a": 1, "b": 1, "c": 1}
    verdict = json.loads(fisher_market("verify", market, "-", "--json", input=json.dumps(envious)).stdout)
    assert (verdict["equilibrium"], verdict["whole_units_hold"]) == (True, False)
    assert [(entry["condition"], entry["buyer"], entry["part"]) for entry in verdict["failures"]] == [
        ("envy", "one", "the whole units")
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"schedule": {"1": {}}}, "'schedule' must be a list with a mapping for each period"),
        ({"schedule": [{}, {}, {"nobody": {}}]}, "period 3: buyer 'nobody': it is not in the market"),
        ({"schedule": [{"cy": {"disk": "two"}}]}, "period 1: buyer 'cy': good 'disk': "),
        ({"schedule": [{"cy": 2}]}, "period 1: buyer 'cy': its entry is 2, but must be a mapping"),
        ({"schedule": [{}], "schedule_tasks": [{}, {}]}, "'schedule' has 1 period, but 'schedule_tasks' has 2"),
    ],
)
def test_a_malformed_schedule_is_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        review(LAB, solve(LAB).to_dict() | changes)
