"""Delimited text: untidy files give the clean file's market, and ambiguous ones stop with the option to give."""

import logging
import random
import re

import pytest

from fisher_market.files import load_market
from market_core.errors import InputError
from tests.support.markets import data_folder, shared_path

MATRIX = "team,Café,v100,budget\nMüller,1.5,1250.75,60\nspeech,,3,40\nsupply,8,20,\n"
ROWS = "buyer,good,value,budget,supply\nMüller,Café,1.5,60,8\nMüller,v100,1250.75,,20\nspeech,v100,3,40,20\n"
SMALL = {"a": {"x": 1, "y": 2}, "b": {"x": 3, "y": 4}}


def european(text):
    return text.replace(",", ";").replace(".", ",")


UNTIDY = {
    "clean": lambda text: text,
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: lambda text, name=name: text.encode(name) for name in ("cp1252", "mac_roman", "cp850")},
    **{repr(end): lambda text, end=end: text.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n,,,\n\n")},
    **{repr(sep): lambda text, sep=sep: text.replace(",", sep) for sep in ("\t", ";", "|", "::", " , ", ",\t")},
    "decimal commas": european,
    "european thousands": lambda text: european(text).replace("1250,75", "1.250,75 €"),
    "spaced thousands": lambda text: european(text).replace("1250,75", "1\u202f250,75"),
    "thousands": lambda text: text.replace("1250.75", '"$1,250.75"'),
    "swiss": lambda text: text.replace("1250.75", "CHF 1’250.75"),
    "percent": lambda text: text.replace(",1.5", ",150%"),
    "padded quotes": lambda text: re.sub(r"[^,\n]+", r' "\g<0>" ', text),
    "title": lambda text: "Shares for May\n\n" + text,
    "titles with commas": lambda text: "Shares, May\nExported, today\n" + european(text),
    "dated title": lambda text: "Year:,2031\n\n" + text,
    "padded title": lambda text: "Shares,,,\n" + text,
    "sep line": lambda text: "sep=;\n" + european(text),
    "margins": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "capitals": lambda text: text.replace("budget", "BUDGET (USD)").replace("supply", "Supply"),
    "remarks": lambda text: text.replace("\n", ",ok\n").replace(",ok", ",Notes", 1),
    "pandas index": lambda text: "".join(f"{n or ''},{line}\n" for n, line in enumerate(text.splitlines())),
    "dos end": lambda text: text + "\x1a",
}


@pytest.mark.parametrize("clean", [MATRIX, ROWS], ids=["matrix", "rows"])
@pytest.mark.parametrize("change", UNTIDY)
def test_an_untidy_file_gives_the_clean_market(load, values_of, clean, change):
    market = load(UNTIDY[change](clean))
    assert values_of(market) == {"Müller": {"Café": 1.5, "v100": 1250.75}, "speech": {"v100": 3}}
    assert (market.budgets.tolist(), market.supplies.tolist()) == ([60, 40], [8, 20])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (",x,y\na,1,2\nb,3,4", {}, SMALL),
        ("a,x,1\na,y,2\nb,x,3\nb,y,4", {}, SMALL),
        ("a x 1\na  y 2\nb x 3\nb y 4", {}, SMALL),
        ("a~x~1\na~y~2\nb~x~3\nb~y~4", {"sep": "~"}, SMALL),
        ("Score,ItemID,user_id,time\n1,x,a,7\n2,y,a,7\n3,x,b,8\n4,y,b,9", {}, SMALL),
        ("team,gpu,speed\na,x,1\na,y,2\nb,x,3\nb,y,4", {}, SMALL),
        ("buyer,x,y,Total\na,1,2,3\nb,3,4,7\nTotal,4,6,10", {}, SMALL),
        ("about,this,file\nbuyer,x,y\na,1,2\nb,3,4", {"skip": 1}, SMALL),
        ("P,Q,R\nx,a,1\ny,a,2\nx,b,3\ny,b,4", {"columns": "Q,P,R"}, SMALL),
        ("P,Q,R\nx,a,1\ny,a,2\nx,b,3\ny,b,4", {"columns": {"buyer": "q", "good": 1}}, SMALL),
        ("1,2\n3,4", {}, {"1": {"1": 1, "2": 2}, "2": {"1": 3, "2": 4}}),
        ("g1,g2\n1,2\n3,4", {}, {"1": {"g1": 1, "g2": 2}, "2": {"g1": 3, "g2": 4}}),
        ("id,x\n7,1\n9,2", {}, {"7": {"x": 1}, "9": {"x": 2}}),
        (",0,1\n0,5,6\n1,7,8", {}, {"0": {"0": 5, "1": 6}, "1": {"0": 7, "1": 8}}),
        ("buyer,good,speed\na,7,1\nb,8,2", {}, {"a": {"7": 1}, "b": {"8": 2}}),
        ("user,x,1\nbob,x,2", {}, {"user": {"x": 1}, "bob": {"x": 2}}),
        ("buyer,x,y\na,$ -,2", {}, {"a": {"y": 2}}),
        ('buyer,x\na,1.234\nb,"$1,234"', {}, {"a": {"x": 1.234}, "b": {"x": 1234}}),
        ("buyer;x\na;1.234\nb;0,5", {}, {"a": {"x": 1234}, "b": {"x": 0.5}}),
        ('buyer,x\n"a, ""b"" ,\nc",1', {}, {'a, "b" ,\nc': {"x": 1}}),
        ("buyer,NA,007\nno,1,2\n数据,3,\n7,,4", {}, {"no": {"NA": 1, "007": 2}, "数据": {"NA": 3}, "7": {"007": 4}}),
        ("buyer,good,value\nNA,007,1\nNA,7,2\nnull,7,", {}, {"NA": {"007": 1, "7": 2}, "null": {}}),
    ],
)
def test_layouts(load, values_of, text, options, expected):
    assert values_of(load(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "option", "settled", "expected"),
    [
        ("shop,x\n101,1\n205,2", "--names", {"names": True}, {"101": {"x": 1}, "205": {"x": 2}}),
        ("tea,jam\n3,1\n5,0", "--no-names", {"names": False}, {"1": {"tea": 3, "jam": 1}, "2": {"tea": 5}}),
        ("1,5\n2,4\n3,9", "--names", {"names": True}, {"1": {"1": 5}, "2": {"1": 4}, "3": {"1": 9}}),
        ("shop,2030\na,1", "--header", {"header": True}, {"a": {"2030": 1}}),
        ("a,1\nb,2", "--no-header", {"header": False}, {"a": {"1": 1}, "b": {"1": 2}}),
        ("0,1,2\n4,0,0", "--header", {"header": True}, {"1": {"0": 4}}),
        ('buyer,x\na,"1,234"', "--decimal", {"decimal": "."}, {"a": {"x": 1234}}),
        ("buyer;x\na;1,234", "--decimal", {"decimal": ","}, {"a": {"x": 1.234}}),
        ("buyer\tx\na\t1.234", "--decimal", {"decimal": ","}, {"a": {"x": 1234}}),
        ("item,a,b\nx,1,3\ny,2,4", "--layout transposed", {"layout": "transposed"}, SMALL),
        (",a,b,supply\nx,1,3,9\ny,2,4,9\nbudget,5,5,", "--layout transposed", {"layout": "transposed"}, SMALL),
        ("buyer,x,y,budgte\na,1,2,9\nb,3,4,9", "--columns budget=4", {"columns": "budget=4"}, SMALL),
        ("buyer,x,y,site\na,1,2,N\nb,3,4,S", "--columns skip=4", {"columns": "skip=4"}, SMALL),
        ("name,year,x\na,2031,1", "--columns skip=2", {"columns": "skip=2"}, {"a": {"x": 1}}),
        ("user,film,rating\na,7,1", "--layout rows", {"layout": "rows"}, {"a": {"7": 1}}),
        ("buyer,x\nMean,2", "--layout matrix", {"layout": "matrix"}, {"Mean": {"x": 2}}),
        ("buyer,x\nsuply,2", "--layout matrix", {"layout": "matrix"}, {"suply": {"x": 2}}),
        ("buyer,x\na,1\nTotal,5", "--layout matrix", {"layout": "matrix"}, {"a": {"x": 1}, "Total": {"x": 5}}),
        ("buyer,good,value,geld\na,x,1,5", "--columns", {"columns": "budget=geld"}, {"a": {"x": 1}}),
        ("buyer,good,bid,score\na,x,1,5", "--columns", {"columns": "value=score"}, {"a": {"x": 5}}),
        ("P,Q,R\nx,a,1\nx,b,2", "--columns", {"columns": "good,buyer,value"}, {"a": {"x": 1}, "b": {"x": 2}}),
        (
            "1::07::5\n1::8::6\n2::07::7\n2::8::8",
            "--columns",
            {"columns": "buyer,good,value"},
            {"1": {"07": 5, "8": 6}, "2": {"07": 7, "8": 8}},
        ),
    ],
)
def test_ambiguity_stops_with_the_option_that_settles_it(load, values_of, text, option, settled, expected):
    with pytest.raises(InputError, match=option):
        load(text)
    assert values_of(load(text, **settled)) == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("buyer,x,y\na,1,2\n\nb,3,-4", "line 4, buyer 'b', good 'y': the value is -4"),
        ('buyer,x\n"a\nb",1\nc,(2)', "line 4, buyer 'c', good 'x': the value is -2"),
        *((f"buyer,good,value\na,x,{cell}", "line 2, buyer 'a', good 'x': the value is") for cell in ("nan", "inf")),
        *((f"buyer,x\nb,1\na,{cell}", "line 3, buyer 'a'") for cell in ("1_0", "1e999", "10²", "1 2", "1.2.3", "5k")),
        ("a,x,oops\na,y,1\nb,x,2", "line 1 could be a header or data"),
        ("buyer,x,y\na,1,234,5", "line 2 has 4 cells, but line 1 has 3"),
        ("buyer,x,y\na,1,2\nb,3", "line 3 has 2 cells"),
        ('buyer,good,value,note\na,x,1,"open\nb,x,2,\n', "line 2: a quote is out of place"),
        ("buyer,x,x\na,1,2", "good 'x' appears twice"),
        ("buyer,x\na,1\na,2", "line 3: buyer 'a' already has line 2"),
        ("buyer,x,,y\na,1,2,3", "column 3 has no header"),
        ("buyer,good,value\na,x,1\nb,x,1\na,x,2", "line 4: buyer 'a' already has a value for 'x' at line 2"),
        ("buyer,good,value\na,x,1\n,y,2", "line 3 has a value but no buyer"),
        ("buyer,good,value,budget\na,x,1,5\na,y,1,6", "line 3: buyer 'a' has the budget 6 here, but 5 at line 2"),
        ("buyer,good,value,budget\na,x,1,5\nb,y,1,", "buyer 'b' has no budget"),
        ("buyer,x,y\na,1,2\nsupply,3,", "good 'y' has no supply"),
        ("buyer;x\na;1.5\nb;2,5", "line 3, buyer 'b', good 'x': '2,5' does not fit the decimal mark '.' of '1.5'"),
        ("buyer,x\na,$1\nb,€2", "'€2' is in €, but an earlier value in $"),
        ("buyer,good,value\n", "a header and no rows"),
        ("a~x~1\nb~x~2", "--sep"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff", "neither text nor an xlsx workbook"),
        ("buyer,é\nü,1\n".encode() + b"\xff,2", "line 3 is not valid UTF-8"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(load, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(text)


def test_rows_carry_segments_and_kinds(load):
    market = load("buyer,good,value,cap,rho,keeps_money\na,x,3,,,yes\na,x,7,10\nb,x,1,,0.5,\n")
    assert (market.values.tolist(), market.caps.tolist()) == ([7, 3, 1], [10, float("inf"), float("inf")])
    assert (market.rho.tolist(), market.keeps_money.tolist()) == ([1, 0.5], [True, False])


def test_proof_of_the_decimal_mark_may_come_last(load):
    market = load("buyer;x\n" + "".join(f"b{n};1.234\n" for n in range(6000)) + "last;0,5")
    assert market.values[[0, -1]].tolist() == [1234, 0.5]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("cp932", ["東京のチーム", "大阪の研究所", "さくら"]),
        ("gbk", ["数据中心", "北京大学", "我们的研究", "Café"]),
        ("cp1250", ["Łódź", "Wrocław", "Gdańsk"]),
    ],
)
def test_a_guessed_code_page_is_announced(load, caplog, encoding, names):
    content = ("buyer,x\n" + "".join(f"{name},1\n" for name in names)).encode(encoding)
    assert list(load(content, encoding=encoding).buyers) == names
    assert not caplog.records
    assert list(load(content).buyers) == names
    assert [(record.levelno, "--encoding" in record.message) for record in caplog.records] == [(logging.WARNING, True)]


@pytest.mark.parametrize(
    "text", ["b,1500\na,2.5", "Team;Money\na;2,5\nb;1.500", "budget,note,buyer\n2.5,new,a\n1500,old,b", "2.5,a\n1500,b"]
)
def test_budgets_from_two_columns(load, write, text):
    assert load(",x\na,1\nb,2", budgets=write(text, "b.csv")).budgets.tolist() == [2.5, 1500]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("alice,1\nbbo,2", "a budget for 'bbo', but no such buyer (did you mean 'bob'?)"),
        ("alice,1", "no budget for the buyer 'bob'"),
        ("alice,oops\nbob,1", "line 1, buyer 'alice': the budget is the text 'oops'"),
        ("alice,1\nbob,-1", "line 2, buyer 'bob': the budget is -1"),
        ("alice,1\nbob,2\nalice,3", "line 3, buyer 'alice': it appears twice"),
        ("alice,1,2\nbob,2,3", "expected two columns"),
        ("name,supply\nalice,1\nbob,2", "headed 'supply'"),
    ],
)
def test_bad_budgets_are_refused(load, write, text, complaint):
    with pytest.raises(InputError, match=r"b\.csv: .*" + re.escape(complaint)):
        load(",x\nalice,1\nbob,2", budgets=write(text, "b.csv"))


def test_names_that_look_the_same_match_across_files(load, write):
    market = load(",Café noir\na,1", supplies=write("Cafe\u0301\u00a0noir,5", "s.csv"))
    assert (market.goods, market.supplies.tolist()) == (("Café noir",), [5])


def test_supplies_may_list_a_good_that_no_row_mentions(load, write, values_of):
    market = load("a,x,1\na,y,2", supplies=write("spare,5\ny,6\nx,7", "s.csv"))
    assert dict(zip(market.goods, market.supplies, strict=True)) == {"spare": 5, "y": 6, "x": 7}
    assert values_of(market) == {"a": {"x": 1, "y": 2}}


@pytest.mark.parametrize("name", ["m.csv", "m.json", "m.yaml"])
def test_damage_never_gives_anything_but_a_market_or_an_input_error(load, name):
    rng = random.Random(0)
    document = '{"goods": {"x": {"supply": 2}}, "buyers": {"a": {"values": {"x": [{"value": 1, "cap": 2}]}}}}'
    refused = 0
    for _ in range(400):
        content = bytearray((rng.choice([MATRIX, ROWS, "1,2\n3,4\n"]) if name == "m.csv" else document).encode())
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(content) + 1)
            content[start : start + rng.choice([0, 1, 9])] = rng.choices(
                b',;"\n\r\t -.0e{}[]:&*\xe9', k=rng.randint(0, 2)
            )
        try:
            load(bytes(content), name)
        except InputError:
            refused += 1
    assert 100 < refused < 400


@pytest.mark.parametrize(
    ("twin", "raw", "options"),
    [
        ("gpus", "gpu_throughputs.csv", {"supplies": 36}),
        ("adwords", "adwords_bids.csv", {"supplies": "adwords_supplies.csv"}),
        ("household", "household_items.csv", {}),
        ("movies", "movietweetings.dat", {"columns": "buyer,good,value"}),
    ],
)
def test_raw_shared_files_give_their_json_twins(monkeypatch, twin, raw, options):
    expected = load_market(shared_path(twin))
    monkeypatch.chdir(data_folder() / "raw")
    assert load_market(raw, **options).fingerprint() == expected.fingerprint()


@pytest.mark.parametrize("title", ["Rank", "Latency (ms)", "unit_cost", "Time", "Price", "Preference (rank)"])
def test_a_column_where_lower_is_better_must_be_named(load, title):
    text = f"Student,Course,{title}\na,x,1\na,y,2"
    with pytest.raises(InputError, match=r"lower is better.*--columns value=3"):
        load(text)
    assert load(text, columns="value=3").values.tolist() == [1, 2]


@pytest.mark.parametrize("title", ["Speed", "Images per second", "Tokens/second"])
def test_the_note_owns_up_to_a_guessed_value_and_to_defaults(load, caplog, title):
    with caplog.at_level(logging.INFO):
        load(f"Team,Item,{title}\na,x,1\na,y,2", budgets=5)
    assert f"value from {title!r} with higher taken as better" in caplog.text
    assert "Found no supplies, so each is 1." in caplog.text


def test_credits_and_stock_on_hand_are_terms(load):
    market = load("Team,H100,A100,Credits\na,3,1,60\nb,1,1,40\nOn hand,8,16,")
    assert (market.budgets.tolist(), market.supplies.tolist()) == ([60, 40], [8, 16])


@pytest.mark.parametrize("title", ["Spend", "Weight", "Quota", "Tokens"])
def test_a_column_that_may_be_the_budget_is_asked_about(load, title):
    text = f"Team,H100,A100,{title}\na,3,1,60\nb,1,1,40"
    with pytest.raises(InputError, match="--columns budget=4"):
        load(text)
    assert load(text, columns="budget=4").budgets.tolist() == [60, 40]
    assert load(text, columns="value=4").goods == ("H100", "A100", title)


def test_a_cap_in_units_is_refused(load):
    with pytest.raises(InputError, match="a cap limits the money"):
        load("buyer,good,value,Cap (units)\na,x,1,5")
    assert load("buyer,good,value,Cap (USD)\na,x,1,5").caps.tolist() == [5]
