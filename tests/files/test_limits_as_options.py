"""--max-units, --max-each and --reserves, and the keywords of the same names."""

import json
import math
import re

import numpy as np
import pandas as pd
import pytest

from fisher_market import as_market
from market_core.errors import InputError
from tests.support.command import fisher_market

INF = math.inf
DOCUMENT = {
    "goods": {"x": {"reserve": 3}, "y": {}},
    "buyers": {
        "a": {"values": {"x": 1, "y": 2}, "max_units": 2, "max_each": {"x": 1}},
        "b": {"needs": {"y": 2}, "max_units": 9, "max_each": 9},
        "c": {"values": {"y": 1}},
    },
}


def limits_of(market):
    each = market.max_each.tolist()
    return market.max_units.tolist(), [*each[:2], *market.tasks.max_each.tolist(), each[3]], market.reserves.tolist()


def test_a_number_applies_to_all_and_the_tighter_figure_holds():
    market = as_market(DOCUMENT, max_units=5, max_each=np.int64(4), reserves=1)
    assert limits_of(market) == ([2, 5, 5], [1, 4, 4, 4], [3, 1])


@pytest.mark.parametrize("form", ["dict", "series", "list", "array", "unlabelled", "file", "file with blanks"])
def test_figures_by_owner_replace_its_own_and_the_rest_keep_theirs(write, form):
    def given(name, **amounts):
        lines = [f"{owner},{amount or ''}\n" for owner, amount in amounts.items() if amount or "blanks" in form]
        return {
            "dict": amounts,
            "series": pd.Series(amounts),
            "list": list(amounts.values()),
            "array": np.array(list(amounts.values()), dtype=float),
            "unlabelled": pd.Series(list(amounts.values())),
        }.get(form, write("".join(lines), name))

    most, each = given("most.csv", a=7, b=None, c=None), given("each.csv", a=6, b=20, c=None)
    market = as_market(DOCUMENT, max_units=most, max_each=each, reserves=given("reserves.csv", x=1, y=None))
    assert limits_of(market) == ([7, 9, INF], [6, 6, 20, INF], [1, 0])


def test_one_side_file_can_hold_several_columns(write):
    path = write("buyer,budget,max units,max_each\na,5,4,\nb,6,,3\nc,7,,\n")
    market = as_market(DOCUMENT, path, max_units=path, max_each=path)
    assert (market.budgets.tolist(), *limits_of(market)[:2]) == ([5, 6, 7], [4, 9, INF], [1, INF, 3, INF])


def test_supplies_that_list_the_goods_keep_tasks_and_limits():
    market = as_market({"buyers": DOCUMENT["buyers"]}, supplies={"z": 1, "y": 1, "x": 1}, reserves={"z": 2})
    listed = as_market({"goods": {"z": {"reserve": 2}, "y": {}, "x": {}}, "buyers": DOCUMENT["buyers"]})
    assert market.fingerprint() == listed.fingerprint()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_units": -1}, "every buyer: the max_units is -1, but cannot be negative"),
        ({"max_each": math.nan}, "every buyer: the max_each is nan"),
        ({"max_each": True}, "the max_each is True, but must be a number"),
        ({"reserves": INF}, "every good: the reserve is inf, but must be finite"),
        ({"max_each": [1, 2]}, "expected a max_each for each of 3 buyers, but got 2"),
        ({"max_each": [1, "2", 3]}, "buyer 'b': the max_each is the text '2'"),
        ({"max_each": {"b": -1}}, "buyer 'b': the max_each is -1"),
        ({"max_units": {"d": 1}}, "there is a max_units for 'd', but no such buyer"),
        ({"reserves": {"z": 1}}, "there is a reserve for 'z', but no such good"),
        ({"max_units": "-", "reserves": "-"}, "only one file can come from standard input"),
    ],
)
def test_bad_figures_are_named(load, keywords, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(json.dumps(DOCUMENT), "m.json", **keywords)


def test_a_side_file_of_another_term_is_refused(write):
    with pytest.raises(InputError, match="headed 'max_each', but it was given as each max_units"):
        as_market(DOCUMENT, max_units=write("buyer,max_each\na,1\n"))


@pytest.mark.parametrize("keyword", ["max_units", "max_each"])
def test_a_buyer_that_cannot_have_a_limit_is_named(keyword):
    document = {"buyers": {"plain": {"values": {"x": 1}}, "saver": {"values": {"x": 1}, "keeps_money": True}}}
    with pytest.raises(InputError, match=r"buyer 'saver': .* exclude keeps_money"):
        as_market(document, **{keyword: 1})
    assert as_market(document, **{keyword: {"plain": 1}}).keeps_money.tolist() == [False, True]


def test_the_options_work_on_a_roster(write):
    roster = write("goods: {x: {supply: 2}}\nbuyers: {a: {budget: 3}, b: {}}", "m.yaml")
    done = fisher_market("convert", roster, "--max-units", "-", "--max-each", "2", "--reserves", "0.5", input="b;1,5\n")
    document = json.loads(done.stdout)
    assert document["goods"] == {"x": {"supply": 2, "reserve": 0.5}}
    assert document["buyers"] == {"a": {"budget": 3, "values": {}}, "b": {"budget": 1, "max_units": 1.5, "values": {}}}


@pytest.mark.parametrize("number", ["-1", "inf"])
def test_a_bad_number_exits_2_and_names_the_option(write, number):
    done = fisher_market("convert", write(json.dumps(DOCUMENT), "m.json"), "--max-each", number)
    assert done.returncode == 2
    assert "--max-each" in done.stderr
