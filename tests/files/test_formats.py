"""One table in every form that is read gives one market, and formats that are not read are named."""

import bz2
import io
import json
import lzma
import pickle
import random
import re
import sqlite3
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.io
from scipy import sparse

import fisher_market
from fisher_market import as_market
from fisher_market.files import load_market
from market_core.errors import InputError
from tests.support.markets import data_folder

MATRIX = np.array([[4, 0, 2.5], [1, 6, 0]])


def saved(save, *arguments, **keywords):
    save(content := io.BytesIO(), *arguments, **keywords)
    return content.getvalue()


def archive(*parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as target:
        for part in parts:
            target.writestr(part, "")
    return content.getvalue()


def random_table(seed):
    """Half are matrices and half are rows, with blanks, budgets, and names that are text or numbers."""
    rng = np.random.default_rng(seed)
    buyers, goods = rng.integers(2, 7), rng.integers(2, 6)
    values = np.where(rng.random((buyers, goods)) < 0.2, np.nan, rng.integers(1, 400, (buyers, goods)) / 4)
    names = [f"é{n}" for n in range(buyers)] if seed % 4 < 2 else rng.permutation(buyers) + 100
    table = pd.DataFrame(values, columns=[f"g{n}" for n in range(goods)])
    table = table.assign(buyer=names, budget=rng.integers(1, 9, buyers))[["buyer", *table.columns, "budget"]]
    return table.melt(["buyer", "budget"], var_name="good") if seed % 2 else table


@pytest.mark.parametrize("seed", range(16))
def test_every_source_of_a_table_gives_the_same_market(load, seed):
    table = random_table(seed)
    lists = table.astype(object).where(table.notna(), None).to_dict("list")
    markets = [
        load(table.to_csv(index=False)),
        load(saved(table.to_excel, index=False), "m.xlsx"),
        load(saved(table.set_index("buyer").to_parquet), "m.parquet"),
        load(table.to_json(orient="records"), "m.json"),
        *map(as_market, (table, table.convert_dtypes(), table.convert_dtypes(dtype_backend="pyarrow"))),
        *map(as_market, (table.astype(object), table.to_dict("records"), table.to_records(index=False), lists)),
        *map(as_market, (pl.DataFrame(lists), pl.LazyFrame(lists), pa.table(lists), pa.record_batch(lists))),
    ]
    if "good" not in table:
        nested = table.set_index("buyer")
        markets += [as_market(nested.to_dict("index")), load(nested.to_json(orient="index"), "no suffix")]
    assert len({market.fingerprint() for market in markets}) == 1
    assert markets[0].budgets.tolist() == table.drop_duplicates("buyer")["budget"].tolist()


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("name", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_every_sparse_format(name, kind):
    assert as_market(getattr(sparse, f"{name}_{kind}")(MATRIX)).fingerprint() == as_market(MATRIX).fingerprint()


def test_files_of_nothing_but_numbers(load, values_of):
    for content in (saved(np.save, MATRIX), json.dumps(MATRIX.tolist())):
        assert load(content, "any").fingerprint() == as_market(MATRIX).fingerprint()
    for matrix in (MATRIX, sparse.coo_array(MATRIX)):
        market = load(saved(scipy.io.mmwrite, matrix), "any")
        assert values_of(market) == {"1": {"1": 4, "3": 2.5}, "2": {"1": 1, "2": 6}}


def test_a_result_finds_a_numbered_buyer_and_good_by_number():
    result = fisher_market.solve(MATRIX)
    assert (result.bundle(np.int64(1)), result.price(2)) == (result.bundle("1"), result.price("2"))


def test_in_a_dict_only_budget_and_supply_are_terms():
    market = as_market({"kim": {"money": 1, "seats": 2, "budget": 5}, "stock": {"money": 3, "budget": 6}})
    assert (market.buyers, market.goods, market.budgets.tolist()) == (("kim", "stock"), ("money", "seats"), [5, 6])


def test_a_frame_keeps_names_that_are_digits_and_limits_that_are_infinite():
    assert as_market(pd.DataFrame({"shop": ["101", "205"], "x": [1, 2]})).buyers == ("101", "205")
    rows = pd.DataFrame({"buyer": [2**60 + 1, 7], "good": "x", "value": [True, True], "cap": [np.inf, 2]})
    assert (as_market(rows).buyers, as_market(rows).caps.tolist()) == ((str(2**60 + 1), "7"), [np.inf, 2])


def test_a_large_plain_json_file_is_read_whole(load):
    values = {f"b{n}": {"x": n + 1.5} for n in range(20_000)}
    for document in (values, {"valuations": values}):
        assert len(load(json.dumps(document), "m.json").values) == 20_000


def test_fairpyx_gives_capacities_and_one_seat_of_each_course(load):
    document = {
        "item_capacities": {"x": 2, "y": 3},
        "valuations": {"a": {"x": 5, "y": 1}, "b": {"x": 2}},
        "agent_capacities": {"a": 2, "b": 1},
        "item_conflicts": {"x": []},
    }
    expected = as_market(document["valuations"], supplies=[2, 3], max_units=[2, 1], max_each=1).fingerprint()
    assert load(json.dumps(document), "m.json").fingerprint() == as_market(document).fingerprint() == expected
    listed = as_market({"valuations": [[5, 1], [2, 0]], "item_capacities": 4, "agent_entitlements": [1, 3]})
    assert (listed.supplies.tolist(), listed.budgets.tolist()) == ([4, 4], [1, 3])
    for change, complaint in (
        ({"item_conflicts": {"x": ["y"]}}, "'item_conflicts' cannot be expressed"),
        ({"item_capacities": "/etc/hostname"}, "'item_capacities' is the text"),
        ({"agent_capacities": {"c": 1}}, "'agent_capacities': there is a max_units for 'c'"),
        ({"item_capacity": 1}, "did you mean 'item_capacities'"),
    ):
        with pytest.raises(InputError, match=complaint):
            as_market(document | change)


@pytest.mark.parametrize(
    ("text", "buyers"),
    [
        ("# x,y\n1.0,2.0\n3.0,4.0", ("1", "2")),
        ("# x y\n1.0 2.0\n3.0 4.0", ("1", "2")),
        ('"x" "y"\n"a" 1 2\n"b" 3 4', ("a", "b")),
        ("x\ty\na\t1\t2\nb\t3\t4", ("a", "b")),
    ],
)
def test_headers_as_numpy_and_r_write_them(load, text, buyers):
    market = load(text)
    assert (market.buyers, market.goods, market.values.tolist()) == (buyers, ("x", "y"), [1, 2, 3, 4])


def test_a_first_row_that_numbers_two_goods_is_asked_about(load):
    with pytest.raises(InputError, match="--header or --no-header"):
        load("0,1\n5,2\n3,8\n6,6")


@pytest.mark.parametrize("text", [",0\nb,7\na,5", "name,0\nb,7\na,5", '"x"\n5\n7', "5\n7", "0\n5\n7"])
def test_budgets_as_pandas_and_r_write_them(load, write, text):
    assert load(",x\na,1\nb,2", budgets=write(text, "b.csv")).budgets.tolist() == [5, 7]


def test_a_lone_column_of_budgets_must_be_complete(load, write):
    with pytest.raises(InputError, match="one column, of 3 numbers, but the market has 2 buyers"):
        load(",x\na,1\nb,2", budgets=write("5\n7\n9", "b.csv"))


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("CREATE TABLE t (x)")
    return connection.serialize()


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (lambda: saved(np.savez, MATRIX), ".npz"),
        (lambda: saved(np.save, np.array([{}])), "Python objects"),
        (lambda: saved(scipy.io.savemat, {"m": MATRIX}), "MATLAB"),
        (lambda: saved(pd.DataFrame({"x": [1]}).to_feather), "Feather"),
        (lambda: saved(pd.DataFrame({"x": [1]}).to_stata, version=118), "Stata"),
        (lambda: pd.DataFrame(MATRIX).to_html(), "web page"),
        (lambda: pd.DataFrame(MATRIX).to_json(orient="records", lines=True), "JSON Lines"),
        (lambda: pickle.dumps(MATRIX), "pickle"),
        (lambda: bz2.compress(b"1,2"), "bzip2"),
        (lambda: lzma.compress(b"1,2"), "xz"),
        (database, "SQLite"),
        (lambda: archive("mimetype", "content.xml"), ".ods"),
        (lambda: archive("m.csv"), "a zip archive but not"),
        (lambda: "%PDF-1.7\n", "PDF"),
        (lambda: "# DATA TYPE: soc\n# NUMBER ALTERNATIVES: 3\n2: 1,2,3\n1: 3,2,1\n", "PrefLib"),
        (lambda: "2 3\n\n 7 2 1\n 1 1 8\n\n1 1 1", "Spliddit"),
        (lambda: "%%MatrixMarket matrix coordinate real general\n9 9 999999999999\n", "more than the file holds"),
        (lambda: "%%MatrixMarket matrix coordinate real general\n999999999 9 1\n1 1 1\n", "the limit is"),
    ],
)
def test_a_format_that_is_not_read_is_named(load, content, named):
    with pytest.raises(InputError, match=re.escape(named)):
        load(content(), "any")


@pytest.mark.parametrize("header", ["PAR1", "FEA1", "ARROW1", "MATLAB 2"])
def test_a_header_may_begin_as_a_binary_format_does(load, header):
    assert load(f"{header},x\n1.5,2").goods == (header, "x")


def test_parquet_without_its_extra_says_what_to_install(load, monkeypatch):
    content = saved(random_table(0).to_parquet)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=re.escape("pip install 'fisher-market[parquet]'")):
        load(content)


@pytest.mark.parametrize(
    "whole",
    [
        lambda: saved(np.save, MATRIX),
        lambda: saved(scipy.io.mmwrite, sparse.coo_array(MATRIX)),
        lambda: saved(random_table(0).to_parquet),
        lambda: b'{"valuations": {"a": {"x": 1, "y": 2}, "b": [1, 2]}, "item_capacities": [1, 2]}',
        lambda: b'[{"buyer": "a", "good": "x", "value": 1}, {"buyer": "b", "good": "x", "value": 2}]',
    ],
    ids=["npy", "mtx", "parquet", "fairpyx", "records"],
)
def test_damage_never_gives_anything_but_a_market_or_an_input_error(load, whole):
    rng, refused, content = random.Random(0), 0, whole()
    for _ in range(200):
        damaged, start = bytearray(content), rng.randrange(len(content))
        damaged[start : start + rng.choice([1, 1, 5])] = rng.choices(b'\0\xff\n -.09e,{}[]"', k=rng.choice([0, 1, 1]))
        try:
            load(bytes(damaged), "any")
        except InputError:
            refused += 1
    assert refused > 20


def test_no_shared_market_is_doubted_as_a_dict_or_a_file():
    assert load_market(data_folder() / "raw" / "household_items.csv").doubts == ()
    for name in ("movies", "household", "gpus", "courses"):
        buyers = json.loads((data_folder() / f"{name}.json").read_text())["buyers"]
        assert as_market({buyer: own["values"] for buyer, own in buyers.items()}).doubts == ()


@pytest.mark.parametrize("options", [{"columns": 3}, {"sep": 9}, {"skip": "1"}, {"encoding": 8}, {"ranks": "no"}])
def test_an_option_of_the_wrong_type_is_named(load, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} is "):
        load(",x\na,1", **options)
