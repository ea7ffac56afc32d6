"""Limits and reserves as a table's columns and rows, and the tables in which those words are only names."""

import io
import logging
import math
import re

import openpyxl
import pandas as pd
import pytest

from fisher_market import as_market
from fisher_market.files import load_market
from fisher_market.files.loading import read_market
from fisher_market.files.options import Options
from market_core.errors import InputError

EXPECTED = {
    "goods": {"x": {"supply": 4, "reserve": 0.5}, "y": {"supply": 6}},
    "buyers": {
        "a": {"values": {"x": 1, "y": 2}, "max_units": 3},
        "b": {"values": {"x": 3, "y": 4}, "max_each": 2},
    },
}
ROWS = (
    "buyer,good,value,supply,Max Units,maxEach,Reserve price ($)\na,x,1,4,3,,0.5\na,y,2,6,,,\nb,x,3,,,2,\nb,y,4,,,2,\n"
)
MATRIX = "team,x,y,max_units,max_each\na,1,2,3,\nb,3,4,-,2\nsupply,4,6,,\nreserve,0.5,,,\n"
TRANSPOSED = "good,a,b,supply,reserve\nx,1,3,4,0.5\ny,2,4,6,\nmax_units,3,,,\nmax_each,,2,,\n"
NAMED = "max_units=max_units,max_each=max_each,reserve=reserve"
TABLES = [
    (ROWS, {}),
    (ROWS.replace("buyer,good,value", "Team,Item,Speed"), {}),
    (ROWS, {"columns": "buyer,good,value,supply,max_units,max_each,reserve"}),
    (MATRIX, {"columns": NAMED}),
    (MATRIX.replace("reserve", "Floor 2"), {"columns": {"max_units": 4, "max_each": 5, "reserve": "floor 2"}}),
    (TRANSPOSED, {"columns": NAMED, "layout": "transposed"}),
]


@pytest.mark.parametrize(("text", "options"), TABLES)
def test_each_layout_gives_the_market_without_a_warning(load, tmp_path, caplog, text, options):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")])
    book.save(tmp_path / "m.xlsx")
    expected = as_market(EXPECTED).fingerprint()
    assert load(text, **options).fingerprint() == expected
    assert load_market(tmp_path / "m.xlsx", **options).fingerprint() == expected
    assert not caplog.records


def test_a_frame_of_rows_has_the_same_columns():
    assert as_market(pd.read_csv(io.StringIO(ROWS))).fingerprint() == as_market(EXPECTED).fingerprint()


def test_max_each_in_rows_limits_only_its_own_row(load):
    assert load("buyer,good,value,max_each\na,y,1,\na,x,1,0\nb,y,1,5\n").max_each.tolist() == [math.inf, 0, 5]


@pytest.mark.parametrize("text", ["buyer,good,value,rho\na,x,1,-2.5\n", "team;x;rho\na;1;−2,5\n"])
def test_rho_may_be_negative(load, text):
    assert load(text).rho.tolist() == [-2.5]


@pytest.mark.parametrize(
    ("text", "layout", "name", "option"),
    [
        ("team,x,max_units\na,1,2\nb,3,4\n", None, "max_units", "give --columns max_units=3"),
        ("team,x,Max each\na,1,2\nb,3,4\n", "matrix", "Max each", "give --columns max_each=3"),
        ("team,x,reserve\na,1,2\nb,3,4\n", None, "reserve", "give --layout transposed --columns reserve=3"),
        ("team,x,y\na,1,2\nreserve price,3,4\n", None, "reserve price", 'give --columns reserve="reserve price"'),
        ("good,a,reserve\nx,1,2\ny,3,4\n", "transposed", "reserve", "give --columns reserve=3"),
        ("good,a,b\nx,1,2\nmax_units,3,4\n", "transposed", "max_units", "give --columns max_units=max_units"),
    ],
)
def test_in_a_matrix_the_words_stay_names_with_a_warning(load, caplog, text, layout, name, option):
    market = load(text, layout=layout)
    assert name in market.buyers + market.goods
    assert len(market.values) == 4
    assert [record.levelno for record in caplog.records] == [logging.WARNING]
    assert option in caplog.text
    caplog.clear()
    assert load(text, layout=layout, columns=f"value={name}").fingerprint() == market.fingerprint()
    assert not caplog.records


def test_rows_keep_a_reserve_that_is_the_value_or_that_columns_leaves_out(load, caplog):
    assert load("buyer,good,reserve\na,x,7\n").values.tolist() == [7]
    assert load("buyer,good,value,reserve\na,x,1,7\n", columns="buyer,good,value").reserves.tolist() == [0]
    assert "Left out 'reserve'; give --columns reserve=4" in caplog.text


def test_a_frame_s_matrix_keeps_the_column_as_a_good_until_it_is_passed_apart(caplog):
    frame = pd.DataFrame({"x": [1, 2], "max_units": [3, None]}, index=["a", "b"])
    assert as_market(frame).goods == ("x", "max_units")
    assert "as_market(..., columns='max_units=max_units')" in caplog.text
    assert as_market(frame, columns="max_units=max_units").max_units.tolist() == [3, math.inf]
    market = as_market(frame, max_units=frame.pop("max_units"))
    assert (market.goods, market.max_units.tolist()) == (("x",), [3, math.inf])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("buyer,good,value,max_units\na,x,1,2\na,y,1,3\n", None, "line 3: buyer 'a' has the max_units 3 here, but 2"),
        ("buyer,good,value,reserve\na,x,1,2\nb,x,1,3\n", None, "line 3: good 'x' has the reserve 3 here, but 2"),
        ("buyer,good,value,reserve\na,x,1,-2\n", None, "good 'x': the reserve is -2, but cannot be negative"),
        ("buyer,good,value,max_each\na,x,1,1\na,y,,2\n", None, "line 3 has a max_each but no value"),
        ("buyer,good,value,max_each\na,x,1,1\na,y,1,inf\n", None, "leave the cell empty for none"),
        (
            "buyer,good,value,cap,max_units\na,x,1,1,2\n",
            None,
            "buyer 'a': max_units, max_each, needs and tasks exclude",
        ),
        ("buyer,good,value,Cap (units)\na,x,1,2\n", None, "give --columns max_each=4 if it is units"),
        (ROWS, "reserve=floor", "there is no column 'floor'"),
        (MATRIX, None, "has no supply, though others have. Took the column 'max_units' as a good; give --columns"),
        (MATRIX, "max_units=max_unit", "there is no column 'max_unit' (did you mean 'max_units'?)"),
        (MATRIX, "reserve=reserv", "there is no row or column 'reserv' (did you mean 'reserve'?)"),
        (MATRIX, "reserve=2", "has no reserve column; name its row"),
    ],
)
def test_bad_limits_name_their_place(load, text, columns, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text, columns=columns)


def test_a_column_of_zeros_says_that_there_are_no_reserves(write):
    texts = ("buyer,good,value,reserve\na,x,1,0\n", "buyer,good,value\na,x,1\n")
    assert [read_market(write(text), {}, Options(), False).has_reserves for text in texts] == [True, False]
