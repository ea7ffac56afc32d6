"""The market file in its three syntaxes: what is read, what is refused, and what is written."""

import json
import os
import re
import stat
import tomllib
import tracemalloc

import numpy as np
import pytest
import yaml

from fisher_market.files import json_syntax, limits, load_market, save_market
from fisher_market.files.atomic import write_files
from market_core.errors import InputError
from market_core.market import Market
from tests.support.markets import market_of, random_document

AWKWARD_NAMES = [
    *("NA", "no", "007", "1e3", "null", "~", "<<", "数据", "😀", " padded ", "a: b", "#c", "values", "buyers"),
    *('quo"te', "back\\slash", "line\nbreak", "\x1b[31m", "\x7f\x85\u2028\ufeff", "long" * 400),
    *("ends like an entry}, ", ": {"),
]


@pytest.fixture(params=["at once", "in pieces"])
def either_way(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(json_syntax, "_PIECE_CHARACTERS", 0)


@pytest.mark.parametrize("suffix", ["json", "yaml", "toml"])
def test_random_markets_round_trip_exactly_and_other_parsers_agree(tmp_path, suffix):
    parse = {"json": json.loads, "yaml": yaml.safe_load, "toml": tomllib.loads}[suffix]
    path = tmp_path / f"market.{suffix}"
    for seed in range(18):
        market = market_of(random_document(seed))
        save_market(market, path)
        assert load_market(path).fingerprint() == market.fingerprint()
        document = parse(path.read_text(encoding="utf-8"))
        assert document["format"] == 1
        assert market_of(document).fingerprint() == market.fingerprint()


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("syntax", ["json", "yaml", "toml"])
def test_awkward_names_and_numbers_round_trip_without_a_suffix(tmp_path, syntax):
    each = np.arange(len(AWKWARD_NAMES))
    market = Market.build(AWKWARD_NAMES, AWKWARD_NAMES, each, each[::-1], 10.0 ** (each * 5 - 55), budgets=1e22)
    save_market(market, tmp_path / "market", format=syntax)
    assert load_market(tmp_path / "market").fingerprint() == market.fingerprint()


@pytest.mark.usefixtures("either_way")
def test_json_in_any_order_and_spacing_gives_the_same_market(load):
    for seed in range(18):
        document = random_document(seed, kinds=["linear"] if seed % 2 else ["capped", "ces", "quasi-linear"])
        text = json.dumps(dict(reversed(document.items())), indent=seed % 3 or None, separators=(" ,", " : "))
        assert load(text, "m.json").fingerprint() == market_of(document).fingerprint()


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{"buyers": {"a": {"values": {"x": 1, "x": 2}}}}', "line 1, column 42: the key 'x' appears twice"),
        ('{"buyers": {"a": {}, "a": {}}}', "'a' appears twice"),
        ('{"goods": {"x": {}, "x": {}}, "buyers": {"a": {}}}', "'x' appears twice"),
        ('{"buyers": {"a": {}}, "buyers": {"b": {}}}', "the key 'buyers' appears twice"),
        ('{"buyers": {"a": {}, "b": {}}, "goods": {"x": {}, "y": {}}, "buyers": {}}', "the key 'buyers' appears twice"),
        ('{"buyers": {"a": {}, "b": {"values": {"x": 1, "y": [{"value": "1"}]}}}}', "buyer 'b', good 'y': the value"),
        ('{"buyers": {"a": {},\n"数": {}, "é": {"budget" 1}}}', "line 2, column 25: expected ':'"),
        ('{"buyers": {"a": {}, "b: {}\n}}', "line 1, column 28: a closing quote is missing"),
        ('{"buyers": {"a": {}, "b": {} // c\n}}', "line 1, column 30: JSON cannot have comments"),
        ('{"buyer": {}}', "unknown key 'buyer' (did you mean 'buyers'?)"),
        ('{"buyers": {"a": {"budgte": 1}}}', "buyer 'a': unknown key 'budgte' (did you mean 'budget'?)"),
        ('{"goods": {"x": {"suply": 1}}}', "good 'x': unknown key 'suply' (did you mean 'supply'?)"),
        ('{"buyers": {"a": {"values": {"x": [{"value": 1, "caps": 2}]}}}}', "good 'x': unknown key 'caps' (did you"),
        ('{"buyers": {"a": {"values": {"v10": 0}}}, "goods": {"v100": {}}}', "(did you mean 'v100'?)"),
        ('{"buyers": {"a": {"values": {"x": -1}}}}', "buyer 'a', good 'x': the value is -1"),
        ('{"buyers": {"a": {"values": {"x": NaN}}}}', "buyer 'a', good 'x': the value is nan"),
        ('{"buyers": {"a": {"values": {"x": 1e999}}}}', "must be finite"),
        ('{"buyers": {"a": {"values": {"x": true}}}}', "the value is True, but must be a number"),
        ('{"buyers": {"a": {"values": {"x": "1"}}}}', "the value is the text '1'"),
        ('{"buyers": {"a": {"values": {"x": 1' + "0" * 400 + "}}}}", "good 'x': the value is too large"),
        ('{"buyers": {"a": {"values": {"x": 1' + "0" * 5000 + "}}}}", "too many digits"),
        ('{"buyers": {"a": {"values": {"x": [{"cap": 1}]}}}}', "a segment has no 'value'"),
        ('{"buyers": {"a": {"values": {"x": [{"value": 1, "cap": Infinity}]}}}}', "leave it out for no cap"),
        ('{"buyers": {"a": {"keeps_money": "no"}}}', "must be true or false"),
        ('{"buyers": {"a": {"values": [1]}}}', "'values' is a list"),
        ('{"buyers": []}', "'buyers' must be a mapping"),
        ("[1]", "must be a mapping"),
        ('{"buyers": {}}', "no buyers"),
        ('{"auctions": {"a": {}}, "format": 2}', "has format 2, and this version reads format 1"),
        ('{"buyers": {"a": {},\n}}', "line 2, column 1: JSON allows no comma after the last item"),
        ('{"buyers": {"a": {"budget": 1', "the file ends too early"),
        ('{"buyers": {"a": {}}} {}', "more after the end"),
        ('{"buyers": {"a": ' + "[" * 100_000, "nested too deeply"),
        ('{"buyers": {"\\ud800": {}}}', "not valid Unicode"),
        (" \n", "it is empty"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_json_is_refused_with_its_place(load, text, complaint):
    with pytest.raises(InputError, match=r"m\.json: .*" + re.escape(complaint)):
        load(text, "m.json")


def test_json_is_cut_only_between_the_entries_of_a_section(monkeypatch):
    monkeypatch.setattr(json_syntax, "_PIECE_CHARACTERS", 0)
    buyers = {"a": {}, "b": {"inner": {}, "next": {}}, "c": {}, "d}, ": {}, "e": {}}
    pieces = list(json_syntax.json_pieces(json.dumps({"buyers": buyers})))
    assert len(pieces) > 2
    assert [entry for piece in pieces for entry in piece["buyers"].items()] == list(buyers.items())


def test_yaml_names_stay_as_typed_and_aliases_work(load, values_of):
    market = load(
        "goods:\n  007:\n  no: {supply: 1e3}\n  1.50: {}\n"
        "buyers:\n  on: &base {keeps_money: yes, values: {007: 2, no: 1_000, 1.50: .5}}\n"
        "  2024-01-01: {<<: *base, budget: 3}\n",
        "m.yml",
    )
    assert values_of(market) == {name: {"007": 2, "no": 1000, "1.50": 0.5} for name in ("on", "2024-01-01")}
    assert (market.budgets.tolist(), market.supplies.tolist()) == ([1, 3], [1, 1000, 1])
    assert market.keeps_money.all()


ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("m.yaml", "buyers:\n  a: {}\n  'a': {}\n", "line 3: the key 'a' appears twice"),
        ("m.yaml", ALIAS_BOMB, "aliases expand to more than"),
        ("m.yaml", "buyers: &loop {a: *loop}", "before its anchor is complete"),
        ("m.yaml", "buyers: !!python/object/apply:os.getcwd []", "has no meaning in a market file"),
        ("m.yaml", "buyers: " + "[" * 5000, "nested too deeply"),
        ("m.yaml", "buyers: {a: {budget: 010}}", "the budget is the text '010'"),
        ("m.yaml", "buyers: {a: {budget: 1:30}}", "the budget is the text '1:30'"),
        ("m.yaml", "buyers: {a: {}}\n---\nbuyers: {b: {}}", "line 2: a second document"),
        ("m.yaml", "buyers:\n  a: {\n", "not valid YAML"),
        ("m.toml", "[buyers.a]\nbudget = 1\nbudget = 2\n", "a key appears twice (at line 3"),
        ("m.toml", "[buyers.a]\n[buyers.a]\n", "twice"),
        ("m.toml", "a = " + "[" * 5000, "nested too deeply"),
        ("m.toml", "a" + ".a" * 100_000 + " = 1", "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_yaml_and_toml_are_refused(load, name, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(text, name)


@pytest.mark.parametrize("suffix", ["json", "yaml", "toml"])
def test_a_roster_and_an_empty_market_are_valid(tmp_path, suffix):
    path = tmp_path / f"m.{suffix}"
    for buyers in (["a"], []):
        market = Market.build(buyers, ["x"], [], [], [], budgets=2, supplies=3)
        save_market(market, path)
        assert load_market(path, allow_empty=not buyers).fingerprint() == market.fingerprint()


def test_limits_are_enforced(load, tmp_path, monkeypatch):
    huge = tmp_path / "huge.json"
    huge.touch()
    os.truncate(huge, limits.MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 4 GiB"):
        load_market(huge)
    monkeypatch.setattr(limits, "MOST_VALUES", 1)
    for text in ('{"buyers": {"a": {"values": {"x": 1, "y": 1}}}}', "buyer,x,y\na,1,2", "a,x,1\na,y,2"):
        with pytest.raises(InputError, match="more values than the limit"):
            load(text, "market")


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_loading_takes_under_150_bytes_a_value(write, load, suffix):
    buyers, goods = range(800), range(50)
    if suffix == "json":
        text = json.dumps({"buyers": {b: {"values": {f"g{g}": (1 + b + g) / 7 for g in goods}} for b in buyers}})
    else:
        text = "".join(f"b{b},g{g},{(1 + b + g) / 7}\n" for b in buyers for g in goods)
    load("a,x,1")  # so that imports are not counted
    path = write(text, f"m.{suffix}")
    tracemalloc.start()
    market = load_market(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150 * len(market.values)


def test_a_failed_write_leaves_every_file_as_it_was(write, tmp_path):
    def failing():
        yield "new"
        raise KeyboardInterrupt

    first, second = write("old", "first"), write("old", "second")
    with pytest.raises(KeyboardInterrupt):
        write_files({first: ["new"], second: failing()})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"first": "old", "second": "old"}


def test_saving_keeps_a_link_and_private_permissions(write, tmp_path):
    private, link = write("old", "private.json"), tmp_path / "link.json"
    private.chmod(0o600)
    link.symlink_to(private)
    save_market(market_of(random_document(0)), link)
    assert link.is_symlink()
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
    assert load_market(private).buyers


@pytest.mark.parametrize(("name", "complaint"), [("m.csv", "written as .json"), ("no/m.json", "cannot be written")])
def test_a_bad_destination_is_bad_input(tmp_path, name, complaint):
    with pytest.raises(InputError, match=complaint):
        save_market(market_of(random_document(0)), tmp_path / name)
