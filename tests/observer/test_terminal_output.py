"""Tables, JSON and exit statuses."""

import json
import math
import os
from dataclasses import replace

import numpy as np
import pytest
from rich.cells import cell_len

from coordinator.observer.wording import amount, label, verdict
from fisher_market.cli.output import deliver, show
from fisher_market.cli.tables import print_overview, print_result
from market_core.errors import InputError
from market_core.result import Status
from market_core.solver import solve_market
from tests.observer.feeds import MARKUP, MARKUP_MARKET, TEXTBOOK, clear, made_up_overview
from tests.support.command import fisher_market
from tests.support.markets import market_of


@pytest.fixture
def printed(capsys):
    def lines(result):
        print_result(result)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_a_tie_shows_neither_its_dust_nor_its_wrong_digits(printed):
    buyers = {"ann": {"budget": 2, "values": {"a": 2, "b": 1}}, "bob": {"budget": 1, "values": {"a": 1, "b": 2}}}
    result = clear({"buyers": buyers})[1]
    assert result.bundle("ann")["b"] > 1e-4
    lines = printed(result)
    assert {"a 2 1 1", "b 1 1 1", "ann 2 2 1 x a"} <= set(lines)
    assert lines[-1].startswith("Rounded to 3 digits")


def test_an_exact_result_shows_more_digits(printed):
    document = {"goods": {"a": {"supply": 3}}, "buyers": {"ann": {"values": {"a": 1}}}}
    assert "a 0.333333 3 1" in printed(solve_market(market_of(document)))


def test_a_small_purchase_is_shown_if_it_is_large_for_its_buyer_or_its_good(printed):
    buyers = {"rich": {"budget": 1e9, "values": {"gold": 1e9, "salt": 1}}, "poor": {"values": {"gold": 1}}}
    lines = printed(solve_market(market_of({"buyers": buyers})))
    assert {"rich 1,000,000,000 1,000,000,000 1 x gold, 1 x salt", "poor 1 1e-09 1e-09 x gold"} <= set(lines)


def test_kept_money_has_a_column_only_when_there_is_some(printed):
    buyers = {"ann": {"budget": 5, "keeps_money": True, "values": {"a": 2}}, "bob": {"values": {}}}
    assert {"Buyer Spent Kept Utility Gets", "ann 2 3 5 1 x a", "bob 0 1 0 nothing"} <= set(
        printed(clear({"buyers": buyers})[1])
    )
    assert "Buyer Spent Utility Gets" in printed(clear(TEXTBOOK)[1])


def test_a_large_market_is_summarised(printed):
    buyers = {f"b{index}": {"budget": index + 1, "values": {f"g{index}": 1}} for index in range(1_500)}
    lines = printed(clear({"buyers": buyers})[1])
    assert len(lines) < 35
    assert {"g1499 1,500 1 1", "... and 1,490 more, priced from 1 to 1,490 (median 746)"} <= set(lines)
    assert {"b1499 1,500 1 1 x g1499", "... and 1,490 more buyers, none spending more"} <= set(lines)


def test_a_result_that_fell_short_names_who_and_why(printed):
    unsettled = {f"b{index}": "it never joined" for index in range(12)}
    short = {"reason": "the wait ran out", "unsettled": unsettled, "missing_goods": ("bread",), "regret": math.nan}
    lines = printed(replace(clear(TEXTBOOK)[1], status=Status.STOPPED, utilities=np.full(2, math.nan), **short))
    assert lines[0].startswith("Stopped after")
    assert lines[1].startswith("The wait ran out. This is the result so far")
    assert {"Missing goods: bread", "b0 it never joined", "... and 2 more", "ann 2 ? 1 x apples"} <= set(lines)


def test_the_worst_unsettled_buyers_come_first(printed):
    result = clear(MARKUP_MARKET)[1]
    result = replace(result, unsettled=dict.fromkeys(MARKUP, "off"), regrets=np.array([0.1, 0.3, math.nan, 0.2]))
    assert [line for line in printed(result) if line.endswith(" off")] == [f"{MARKUP[i]} off" for i in (2, 1, 3, 0)]


def test_names_stay_text(printed):
    text = "\n".join(printed(clear(MARKUP_MARKET)[1]))
    assert all(name in text for name in MARKUP)
    lines = printed(clear({"buyers": {"\x1b[2Ja\nb\u202e\x9b": {"values": {"\x07": 1}}}})[1])
    assert r"\x1b[2Ja\nb\u202e\x9b 1 1 1 x \x07" in lines


def test_columns_line_up_under_wide_characters(capsys):
    print_result(clear({"buyers": {"ann": {"values": {"数据数据": 1, "abc": 1}}}})[1])
    heading, wide, narrow = capsys.readouterr().out.split("\n\n")[1].splitlines()
    assert cell_len(heading) == cell_len(wide) == cell_len(narrow)


def test_a_name_that_the_locale_lacks_does_not_lose_the_result(tmp_path):
    (tmp_path / "market.json").write_text(json.dumps({"buyers": {"ann": {"values": {"数": 1}}}}))
    done = fisher_market("solve", tmp_path / "market.json", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert r"1 x \u6570" in done.stdout


@pytest.mark.parametrize(
    ("number", "digits", "text"),
    [(1.99997, 3, "2"), (12345.6, 3, "12,300"), (0.00012345, 3, "0.000123"), (1.2345e-9, 2, "1.2e-09"), (-0.0, 3, "0")],
)
def test_amounts(number, digits, text):
    assert amount(number, digits) == text


def test_a_very_long_name_keeps_both_ends():
    shown = label("start" + "x" * 10_000 + "end")
    assert (shown[:5], shown[-3:], len(shown)) == ("start", "end", 80)


@pytest.mark.parametrize(("regret", "words"), [(8.1e-7, "within 0.00009%"), (0.1, "within 10%"), (0, "no buyer could")])
def test_the_verdict_never_flatters(regret, words):
    assert words in verdict(replace(clear(TEXTBOOK)[1], regret=regret))


@pytest.mark.parametrize(("status", "code"), [(Status.CONVERGED, 0), (Status.PARTIAL, 1), (Status.STOPPED, 1)])
def test_json_is_alone_on_standard_output(capsys, tmp_path, status, code):
    result = replace(clear(TEXTBOOK)[1], status=status, warnings=("Odd\x1b",))
    with pytest.raises(SystemExit) as exit:
        deliver(result, as_json=True, out=tmp_path, also_written=[tmp_path / "trace.csv"])
    out, err = capsys.readouterr()
    assert exit.value.code == code
    assert json.loads(out) == json.loads((tmp_path / "result.json").read_text()) == result.to_dict()
    assert err == f"Warning: Odd\\x1b\nWrote result.json, prices.csv, allocation.csv, trace.csv in {tmp_path}\n"


def test_the_result_is_printed_even_if_its_files_fail(capsys, tmp_path):
    (tmp_path / "prices.csv").mkdir()
    with pytest.raises(InputError, match=r"prices\.csv"):
        show(clear(TEXTBOOK)[1], as_json=True, out=tmp_path)
    out, err = capsys.readouterr()
    assert (json.loads(out)["status"], err) == ("converged", "")


def test_status_shows_the_round_the_measures_and_the_worst_nodes_first(capsys):
    print_overview(made_up_overview(waiting_for="the good 'bread'", live=True, result_number=4))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[:5] == [
        "Clearing: round 12, last result 4",
        "regret 6.7e-02, misspend 6.7e-02, gap 6.7e-02; tolerance 1e-06 (pr)",
        "Waiting for the good 'bread'",
        "Buyers: 7 up, 1 late",
        "Goods: 1 missing",
    ]
    assert lines[7] == "missing good bread never joined"
    assert lines[-1] == "up buyer ann, bob, cat and 4 more 127.0.0.1:7001"
