"""The JSON of a result is what the standard library would write, though it is made by column."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fisher_market import solve
from fisher_market.files import result_text
from fisher_market.files.results import result_json
from market_core.generators import GENERATORS
from market_core.market import Market
from market_core.result import Result

NAMES = ["数据", 'a,"b"', "a\nb", "\x1b[31m", "😀", "a\\", "%s {}", "null"]


def assert_spelled_by_line(result):
    text, document = result_json(result), result.to_dict()
    assert json.dumps(json.loads(text)) == json.dumps(document)  # which compares the order of the keys too
    for section in "goods", "buyers":
        lines = [f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in document[section].items()]
        assert f' "{section}": ' + ("{\n" + ",\n".join(lines) + "\n }" if lines else "{}") in text


def plain_result(names):
    each = np.arange(len(names))
    market = Market.build(names, names, each, each, 1.0)
    return Result.of_bids(market, market.budgets, tolerance=1e-9, method="pr", rounds=0)


@pytest.mark.parametrize("piece_lines", [1, 7, 1000])
@pytest.mark.parametrize("shape", ["sparse", "tasks"])
def test_every_optional_key_is_written_wherever_the_pieces_end(monkeypatch, shape, piece_lines):
    monkeypatch.setattr(result_text, "_PIECE_LINES", piece_lines)
    result = solve(GENERATORS[shape](values=200, seed=1), lottery=0, periods=2, audit=True)
    assert {"envied" in buyer["whole_fairness"] for buyer in result.to_dict()["buyers"].values()} == {True, False}
    assert_spelled_by_line(result)


def test_numbers_of_every_size_keep_their_spelling():
    any_bits = np.random.default_rng(0).integers(0, 2**64, 3000, dtype=np.uint64).view(np.float64)
    powers = 10.0 ** np.arange(-30, 30)
    around = [powers, -1.5 * powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf)]
    numbers = np.concatenate([any_bits[np.isfinite(any_bits)], *around, [0.0, -0.0, 5e-324]])
    result = plain_result(list(map(str, range(len(numbers)))))
    assert_spelled_by_line(replace(result, prices=numbers, units=numbers[::-1]))


def test_unknown_figures_are_null_and_names_are_ascii():
    result = replace(plain_result(NAMES), regrets=np.resize([np.nan, np.inf, -np.inf, 0.5], len(NAMES)))
    assert [buyer["regret"] for buyer in result.to_dict()["buyers"].values()] == [None, None, None, 0.5] * 2
    assert result_json(result).isascii()
    assert_spelled_by_line(result)


def test_only_the_buyers_with_tasks_have_that_key():
    result = replace(plain_result(["a", "b", "c"]), tasks={"b": {"job": 2}, "c": {}, "gone": {"job": 1}})
    assert [buyer.get("tasks", "none") for buyer in result.to_dict()["buyers"].values()] == ["none", {"job": 2}, {}]
    assert_spelled_by_line(result)


def test_a_result_may_hold_no_units_or_no_buyers():
    nothing = np.empty(0)
    result = replace(plain_result(["a"]), bounds=np.array([0, 0]), unit_goods=nothing.astype(int), units=nothing)
    assert_spelled_by_line(result)
    columns = dict.fromkeys(("spent", "kept", "utilities", "regrets"), nothing)
    assert_spelled_by_line(replace(result, buyers=(), bounds=np.array([0]), **columns))
