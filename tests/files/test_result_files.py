"""result.json and the two tables beside it."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from fisher_market.files.results import prepare_folder, write_result
from market_core.errors import InputError
from market_core.market import Market
from market_core.result import Result

FORMULAS = ["=1+1", "+a", "-a", "@a", " =a", "\ta", "'=a"]
HARMLESS = ["007", "数据", 'a,"b"', "a\nb", "a;=b", "'a"]


def test_the_files_hold_the_result_and_no_formulas(tmp_path):
    names, each = FORMULAS + HARMLESS, np.arange(len(FORMULAS + HARMLESS))
    market = Market.build(names, names, each, each, 1.0, budgets=2.0, supplies=4.0)
    result = Result.of_bids(market, market.budgets, tolerance=1e-9, method="pr", rounds=0)
    out = tmp_path / "new" / "folder"
    write_result(result, out)

    def table(name):
        with (out / name).open(encoding="utf-8", newline="") as file:
            return list(csv.reader(file))

    cells = [f"'{name}" for name in FORMULAS] + HARMLESS
    assert table("prices.csv") == [["good", "price", "sold"], *([cell, "0.5", "4.0"] for cell in cells)]
    assert table("allocation.csv") == [["buyer", "good", "units", "spent"], *([c, c, "4.0", "2.0"] for c in cells)]
    assert json.loads((out / "result.json").read_text()) == result.to_dict()
    assert len(list(out.iterdir())) == 3


def test_tasks_have_a_table_that_does_not_outlive_them(tmp_path):
    market = Market.build(["=a"], ["g"], [0], [0], 1.0)
    plain, table = Result.of_bids(market, market.budgets, tolerance=1e-9, method="pr", rounds=0), tmp_path / "tasks.csv"
    write_result(replace(plain, tasks={"=a": {"+run": 0.1, 'a,"b"': 2.0}}), tmp_path)
    with table.open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [["buyer", "task", "units"], ["'=a", "'+run", "0.1"], ["'=a", 'a,"b"', "2.0"]]
    write_result(plain, tmp_path)
    assert not table.exists()

    table.write_text("job,cpu,ram\n")  # the user's own
    write_result(plain, tmp_path)
    assert table.read_text() == "job,cpu,ram\n"


def test_an_unusable_folder_is_refused_early(write, tmp_path):
    (tmp_path / "prices.csv").mkdir()
    for out in (write("", "file") / "below", tmp_path):
        with pytest.raises(InputError, match="cannot be written"):
            prepare_folder(out)
