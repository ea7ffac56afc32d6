"""Limits, tasks, shares and reserves in the market file: what is read, what is refused, and what is written."""

import json
import math
import random
import re
import tomllib

import pytest
import yaml

from fisher_market import as_market
from fisher_market.files import json_syntax, load_market, save_market
from market_core.errors import InputError
from tests.support.command import fisher_market

TASK_NAMES = ["task", "no", "007", "数据", 'quo"te', "needs", "}, ", "long" * 100]


def limited_document(seed):
    draw = random.Random(seed)
    goods = [f"g{index}" for index in range(draw.randint(1, 6))]

    def number():
        return draw.choice([1, 2, draw.random(), 10 ** draw.uniform(-30, 30)])

    def some(names, make=number):
        return {name: make() for name in draw.sample(names, draw.randint(1, len(names)))}

    def buyer():
        key = draw.choice(["values", "needs", "tasks", "shares", "rho", "cap", None])
        if key == "rho":
            return {"values": some(goods), "rho": -draw.uniform(0.1, 9)}
        if key == "cap":
            return {"values": some(goods, lambda: [{"value": number(), "cap": number()}, {"value": 1e-40}])}
        if key in ("shares", None):
            return {key: some(goods)} if key else {"max_units": number()}
        own = some(TASK_NAMES, lambda: {"value": number(), "needs": some(goods)}) if key == "tasks" else some(goods)
        each = draw.choice([0, number(), some(["task"] if key == "needs" else list(own))])
        limits = {"max_units": draw.choice([0, number()]), "max_each": each}
        return {key: own} | {name: limit for name, limit in limits.items() if draw.random() < 0.6}

    document = {"buyers": {f"b{index}": {"budget": number()} | buyer() for index in range(draw.randint(1, 12))}}
    if seed % 3:
        document["goods"] = {good: {"supply": number(), "reserve": draw.choice([0, number()])} for good in goods}
    return document


def written(market, tmp_path):
    save_market(market, tmp_path / "written.json")
    return json.loads((tmp_path / "written.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("suffix", ["json", "yaml", "toml"])
def test_random_limited_markets_round_trip_exactly_and_other_parsers_agree(tmp_path, suffix):
    parse = {"json": json.loads, "yaml": yaml.safe_load, "toml": tomllib.loads}[suffix]
    path = tmp_path / f"market.{suffix}"
    for seed in range(60):
        market = as_market(limited_document(seed))
        save_market(market, path)
        assert load_market(path).fingerprint() == market.fingerprint(), seed
        assert as_market(parse(path.read_text(encoding="utf-8"))).fingerprint() == market.fingerprint(), seed


def test_json_in_pieces_gives_the_same_market(load, monkeypatch):
    monkeypatch.setattr(json_syntax, "_PIECE_CHARACTERS", 0)
    for seed in range(60):
        document = limited_document(seed)
        assert load(json.dumps(document), "m.json").fingerprint() == as_market(document).fingerprint(), seed


def test_each_key_reaches_its_place_and_unlisted_goods_exist():
    jobs = {"big": {"value": 3, "needs": {"z": 2, "x": 1}}, "small": {"needs": {"z": 1}}}
    buyers = {
        "a": {"values": {"w": 0, "x": 1, "y": 2}, "max_each": {"y": 4, "w": 1}, "max_units": 5},
        "b": {"tasks": jobs, "max_each": {"small": 6}},
        "c": {"needs": {"y": 7}, "max_each": 8, "max_units": None},
        "d": {"shares": {"v": 9}},
    }
    market = as_market({"buyers": buyers})
    tasks = market.tasks
    assert market.goods == ("w", "x", "y", "v", "z")
    assert market.max_units.tolist() == [5, math.inf, math.inf, math.inf]
    assert market.max_each[:2].tolist() == [math.inf, 4]
    assert (market.has_shares.tolist(), market.values[-1]) == ([False, False, False, True], 9)
    assert (tasks.names, tasks.buyers.tolist()) == (("big", "small", "task"), [1, 1, 2])
    assert (tasks.values.tolist(), tasks.max_each.tolist()) == ([3, 1, 1], [math.inf, 6, 8])
    assert (tasks.need_goods.tolist(), tasks.need_units.tolist()) == ([1, 4, 4, 2], [1, 2, 1, 7])


def test_the_short_forms_are_written_where_they_apply(tmp_path):
    buyers = {
        "a": {"tasks": {"task": {"needs": {"x": 2}}}, "max_each": {"task": 3}},
        "b": {"values": {"x": 1, "y": 1}, "max_each": {"x": 2, "y": 2}},
        "c": {"budget": 1, "values": {"x": 1, "y": 1}, "max_each": {"x": 2}},
        "d": {"budget": 1, "tasks": {"task": {"value": 2, "needs": {"x": 2}}}},
    }
    document = written(as_market({"goods": {"x": {"reserve": 2}, "y": {"reserve": 0}}, "buyers": buyers}), tmp_path)
    assert document["goods"] == {"x": {"supply": 1, "reserve": 2}, "y": {"supply": 1}}
    assert document["buyers"] == buyers | {
        "a": {"budget": 1, "max_each": 3, "needs": {"x": 2}},
        "b": {"budget": 1, "max_each": 2, "values": {"x": 1, "y": 1}},
    }


ONE = {"x": 1}
JOB = {"t": {"needs": ONE}}


@pytest.mark.parametrize(
    ("buyer", "message"),
    [
        ({"max_units": -1}, "the max_units is -1, but cannot be negative"),
        ({"max_units": math.inf}, "the max_units is inf, but must be finite"),
        ({"max_units": "3"}, "the max_units is the text '3'"),
        ({"max_each": -1}, "the max_each is -1, but cannot be negative"),
        ({"max_each": [1]}, "the max_each is a list"),
        ({"values": ONE, "max_each": math.inf}, "the max_each is inf, but must be finite"),
        ({"values": ONE, "max_each": {"x": math.inf}}, "'x': the max_each is inf"),
        ({"values": ONE, "max_each": {"x": math.nan}}, "'x': the max_each is nan"),
        ({"values": ONE, "max_each": {"y": 1}}, "'max_each' names 'y', which is not one of its goods"),
        ({"tasks": JOB, "max_each": ONE}, "'max_each' names 'x', which is not one of its tasks"),
        ({"needs": ONE, "max_each": ONE}, "'needs' is one task, called 'task'"),
        *(({key: empty}, f"{key!r} is empty") for key in ("tasks", "needs", "shares") for empty in ({}, None)),
        *(({key: [1]}, f"{key!r} is a list") for key in ("tasks", "needs", "shares")),
        ({"tasks": {"t": {"value": 2}}}, "task 't': its 'needs' are missing or all 0"),
        ({"tasks": {"t": 2}}, "task 't': expected a mapping"),
        ({"tasks": {"": {"needs": ONE}}}, "task number 1 needs a name"),
        ({"tasks": {"\ud800": {"needs": ONE}}}, "not valid Unicode"),
        ({"tasks": {"t": {"need": ONE}}}, "task 't': unknown key 'need' (did you mean 'needs'?)"),
        ({"tasks": {"t": {"needs": ONE, "value": -1}}}, "task 't': the value is -1"),
        ({"tasks": {"t": {"needs": {"z": 1}}}}, "the good 'z' in 'needs' is not listed"),
        ({"needs": {"x": 0}}, "its 'needs' are missing or all 0"),
        ({"needs": {"x": -1}}, "good 'x': the need is -1"),
        ({"shares": {"z": 1}}, "the good 'z' in 'shares' is not listed"),
        ({"shares": {"x": 0}}, "its 'shares' are all 0"),
        ({"shares": {"x": -1}}, "good 'x': the share is -1"),
        ({"shares": {"x": [{"value": 1}]}}, "good 'x': the share is a list"),
        ({"needs": ONE, "tasks": JOB}, "'tasks' cannot be combined with 'needs'"),
        ({"values": ONE, "tasks": JOB}, "'tasks' cannot be combined with 'values'"),
        ({"values": {}, "needs": ONE}, "'needs' cannot be combined with 'values'"),
        ({"values": ONE, "shares": ONE}, "'shares' cannot be combined with 'values'"),
        ({"shares": ONE, "max_each": 1}, "exclude shares"),
        ({"shares": ONE, "rho": -1}, "shares cannot be combined with rho"),
        ({"needs": ONE, "keeps_money": True}, "exclude keeps_money"),
        ({"values": {"x": [{"value": 1, "cap": 1}]}, "max_each": 1}, "exclude caps"),
    ],
)
def test_a_bad_buyer_is_named_with_its_key(buyer, message):
    buyers = {"fine": {"tasks": JOB, "max_each": {"t": 1}}, "bad": buyer}
    with pytest.raises(InputError, match=f"^buyer 'bad'.*{re.escape(message)}"):
        as_market({"goods": {"x": {}, "y": {}}, "buyers": buyers})


def test_a_negative_reserve_exits_2(write):
    done = fisher_market("convert", write("goods: {x: {reserve: -1}}\nbuyers: {a: {}}", "m.yaml"))
    assert done.returncode == 2
    assert "good 'x': the reserve is -1, but cannot be negative" in done.stderr


def test_buyers_outside_their_section_get_a_hint():
    with pytest.raises(InputError, match="put the buyers under the key 'buyers'"):
        as_market({"a": {"needs": ONE}})


def test_json_is_cut_between_buyers_however_many_tasks_they_have(monkeypatch):
    monkeypatch.setattr(json_syntax, "_PIECE_CHARACTERS", 0)
    buyers = {f"b{index}": {"tasks": {name: {"needs": ONE} for name in "pqrs"}} for index in range(20)}
    pieces = json_syntax.json_pieces(json.dumps({"buyers": buyers}))
    assert [list(piece["buyers"]) for piece in pieces] == [[name] for name in buyers]
