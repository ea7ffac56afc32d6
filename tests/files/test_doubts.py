"""Columns and rows that are not values are left out or doubted, and every doubt names an option that settles it."""

import io
import json
import logging
import random
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import fisher_market
from fisher_market import as_market
from market_core.errors import InputError
from tests.support.command import fisher_market as command

VALUES = {"kim": {"loft": 8, "shed": 2, "barn": 4}, "lou": {"loft": 1, "shed": 6, "barn": 2}}
VALUES |= {"max": {"loft": 7, "shed": 7, "barn": 1}, "ned": {"loft": 2, "shed": 9, "barn": 7}}
CLEAN = pd.DataFrame(VALUES).T
NAMED = CLEAN.rename_axis("name").reset_index()
ROWS = CLEAN.stack().rename_axis(["buyer", "good"]).reset_index(name="value")
TIMES = [f"2031-05-0{day} 09:15:00" for day in range(1, 5)]
RANKED = "who,a,b,c,d\nkim,1,3,2,4\nlou,4,1,2,3\nmax,2,1,,3\n"


def with_margins(how):
    return ROWS.pivot_table("value", "buyer", "good", aggfunc=how, margins=True, sort=False).round(2)


UNTIDY = {
    "sums": with_margins("sum"),
    "means": with_margins("mean"),
    "a sum and a mean": CLEAN.assign(**{"Total score": CLEAN.sum(axis=1), "Avg": CLEAN.mean(axis=1).round(2)}),
    "a sum that comes first": pd.concat([CLEAN.sum().to_frame("Overall").T, CLEAN]),
    "an old index": NAMED.rename_axis("Unnamed: 0").reset_index(),
    "two old indexes": NAMED.rename_axis("Unnamed: 0").reset_index().rename_axis("Unnamed: 0.1").reset_index(),
    "a reset index": NAMED.set_axis([7, 2, 9, 4]).reset_index(),
    "an empty column": NAMED.assign(**{"Unnamed: 4": np.nan}),
    "ids last": NAMED.assign(memberId=[5501, 5502, 5519, 5530]),
    "ids first": NAMED.assign(ID=[1, 2, 3, 4]).set_index("ID").reset_index(),
    "a number for an id": NAMED.assign(**{"Badge no": [12, 3, 44, 9]}),
    "bookkeeping": NAMED.assign(StartDate=TIMES, Progress=100, Finished=1, **{"Duration (in seconds)": [9, 8, 9, 7]}),
    "times under any header": pd.concat([pd.Series(TIMES, name="Horodateur"), NAMED], axis=1),
    "shuffled rows": ROWS.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("source", ["frame", "file"])
@pytest.mark.parametrize("case", UNTIDY)
def test_what_both_header_and_content_give_away_is_left_out(load, values_of, case, source):
    market = as_market(UNTIDY[case]) if source == "frame" else load(UNTIDY[case].to_csv())
    assert (values_of(market), market.warnings()) == (VALUES, [])


def test_a_program_is_told_of_numbers_that_were_left_out(caplog):
    as_market(UNTIDY["ids last"])
    assert [(record.levelno, "leaving out 'memberId'" in record.message) for record in caplog.records] == [
        (logging.WARNING, True)
    ]


@pytest.mark.parametrize(
    ("text", "buyers"),
    [
        (
            "Timestamp,Email Address,x,y\n5/1/2031 9:15:00,k@a.test,1,1\n5/1/2031 9:15:00,l@a.test,2,1",
            ["k@a.test", "l@a.test"],
        ),
        (
            "Timestamp,Email Address,Name,x,y\n5/1/2031 9:15,k@a.test,kim,1,1\n5/1/2031 9:16,l@a.test,lou,2,1",
            ["kim", "lou"],
        ),
        ("ID,Start time,Email,Name,x,y\n1,5/1/31 9:15,anonymous,,1,1\n2,5/1/31 9:16,anonymous,,2,1", ["1", "2"]),
        (
            'StartDate,Status,ResponseId,x\nStart Date,Response Type,Response ID,Rate x\n"{""ImportId"":""a""}",b,c,d\n'
            "2031-05-01 09:15:00,0,R_1,1\n2031-05-01 09:16:00,0,R_2,2",
            ["R_1", "R_2"],
        ),
    ],
)
def test_survey_exports_are_named_by_the_best_column(load, text, buyers):
    for market in (load(text), as_market(pd.read_csv(io.StringIO(text)))):
        assert (list(market.buyers), market.goods[0], market.warnings()) == (buyers, "x", [])
        assert set(market.goods) <= {"x", "y"}


DOUBTFUL = {
    "it is the sum": CLEAN.assign(Summe=CLEAN.sum(axis=1)).to_csv(),
    "Took the row 'Gesamt'": pd.concat([CLEAN, CLEAN.sum().to_frame("Gesamt").T]).to_csv(),
    "look like ids": CLEAN.assign(Matrikel=[5501, 5502, 5519, 5530]).to_csv(),
    "'Jahr' as a good": CLEAN.assign(Jahr=2031).to_csv(),
    "'Lfd' as a good": "who,Lfd,x,y\n" + "".join(f"b{n}x,{n},{n % 3 + 4},5\n" for n in range(1, 7)),
    "a survey's own record": CLEAN.assign(Progress=10).to_csv(),
    "as ranks do": RANKED,
    "speaks of ranks": "who,Rank of x,Rank of y\nkim,10,30\nlou,20,5",
    "as the buyers": "judge,entry,score\n7,1,2\n7,2,9\n4,1,7\n4,2,3",
    "the numbers of goods": "who,Choice 1,Choice 2\nkim,5,5\nlou,2.5,1",
    "'All' is not": CLEAN.assign(All=CLEAN.max(axis=1)).to_csv(),
    "'North Total' is not": "who,x,y\nkim,5,1\nlou,2,4\nNorth Total,7,5\nmax,1,9\nGrand Total,8,14",
    "holds the supplies": "who,x,y\nkim,5,1\nlou,2,4\nSeats left,3,9",
    "'Age' as a good": CLEAN.assign(Age=[19, 22, 19, 31]).to_csv(),
    "run 1, 2, 3": "who,x,y,z\na,1,2,\nb,,1,2\nc,2,,1\nd,1,,2\ne,2,1,",
    "'mean' is not": "who,x,mean,y\nkim,5,9,1\nlou,2,1,4",
}


@pytest.mark.parametrize("doubt", DOUBTFUL)
def test_a_reading_that_could_be_right_is_kept_and_each_option_that_its_warning_names_ends_it(load, doubt):
    (warning,) = load(DOUBTFUL[doubt]).warnings()
    assert doubt in warning
    words = shlex.split(warning.rpartition("; ")[2].replace(",", "").removesuffix("."))
    settled = [{word[2:]: words[at + 1]} for at, word in enumerate(words) if word in ("--columns", "--layout")]
    settled += [{"ranks": word == "--ranks"} for word in words if word in ("--ranks", "--no-ranks")]
    markets = [load(DOUBTFUL[doubt], **options) for options in settled]
    assert [market.doubts for market in markets] == [()] * len(markets)
    assert load(DOUBTFUL[doubt]).fingerprint() in [market.fingerprint() for market in markets]


@pytest.mark.parametrize(
    ("frame", "keyword", "settled"),
    [
        (CLEAN.assign(Weight=[1, 2, 2, 1]), "columns='budget=Weight'", {"columns": "budget=Weight"}),
        (CLEAN.assign(year=[1, 2, 2, 1]), "columns='skip=year'", {"columns": "skip=year"}),
        (CLEAN.T.rename_axis("item"), "layout='transposed'", {"layout": "transposed"}),
        (
            CLEAN.assign(**{"Kim's sum": 9}).rename(columns={"Kim's sum": "it's id"}),
            '"skip=it\'s id"',
            {"columns": "skip=it's id"},
        ),
    ],
)
def test_a_question_that_stops_a_file_is_a_warning_for_a_frame(load, values_of, frame, keyword, settled):
    with pytest.raises(InputError):
        load(frame.to_csv())
    (warning,) = as_market(frame).warnings()
    assert keyword in warning
    assert "--" not in warning
    assert (values_of(as_market(frame, **settled)), as_market(frame, **settled).warnings()) == (VALUES, [])


@pytest.mark.parametrize("form", [lambda frame: frame, lambda frame: frame.to_dict("index")])
def test_a_reading_that_cannot_be_right_is_refused(values_of, form):
    by_good = form(CLEAN.T.assign(supply=[4, 2, 3]))
    with pytest.raises(InputError, match=re.escape("a row for each good; give as_market(..., layout='transposed')")):
        as_market(by_good)
    market = as_market(by_good, layout="transposed")
    assert (values_of(market), market.supplies.tolist()) == (VALUES, [4, 2, 3])


def test_the_column_that_a_message_names_is_right_where_headers_are_numbers(load):
    text = "who,3,1,Weight,4\nkim,5,1,2,7\nlou,1,4,2,7"
    with pytest.raises(InputError, match="--columns budget=Weight "):
        load(text, header=True)


@pytest.mark.parametrize(
    "text", ["who,Total Recall,Heat,All Is Lost\nkim,5,1,2\nlou,1,4,9", "who,x,status,seed\nkim,5,1,2\nlou,1,4,9"]
)
def test_a_good_may_merely_sound_like_something_else(load, text):
    assert (len(load(text).goods), load(text).warnings()) == (3, [])


def test_ordinary_scores_are_seldom_doubted():
    rng, doubted = random.Random(0), 0
    for _ in range(300):
        shape, top = (rng.randint(4, 12), rng.randint(3, 8)), rng.choice([5, 10, 100])
        doubted += bool(as_market([[rng.randint(1, top) for _ in range(shape[1])] for _ in range(shape[0])]).doubts)
    assert doubted <= 3


def test_names_that_nobody_could_tell_apart_are_one_in_rows(load, values_of):
    market = load("buyer,good,value\nkim\u00a0wu,Cafe\u0301,1\nkim wu,tea\u200b,2\nlou,Café,3\nlou,tea,4")
    assert values_of(market) == {"kim wu": {"Café": 1, "tea": 2}, "lou": {"Café": 3, "tea": 4}}


@pytest.mark.parametrize(
    ("values", "spellings"),
    [
        ({"Kim": {"x": 1}, "kim": {"x": 2}}, "'Kim' and 'kim'"),
        ({"a": {"x y": 1, "x\u00a0y": 2}}, r"'x y' and 'x\xa0y'"),
    ],
)
def test_other_lookalikes_stay_apart_with_both_spellings_shown(values, spellings):
    (warning,) = as_market(values).warnings()
    assert spellings in warning


def test_a_doubt_reaches_the_result_whatever_else_is_given():
    ranks = np.array([[1, 2, 3], [3, 1, 2]])
    for given in ({}, {"max_each": 1, "whole": True}, {"supplies": [1, 2, 3], "reserves": 0.1}):
        for values in (ranks, as_market(ranks)):
            assert "ranks=True" in fisher_market.solve(values, **given).warnings[0]


@pytest.mark.parametrize("name", ["solve", "run"])
def test_a_command_says_a_doubt_once_and_keeps_it_in_the_result(write, name):
    done = command(name, write(RANKED), "--json")
    assert (done.returncode, done.stderr.count("--no-ranks")) == (0, 1)
    assert "3 buyers ('kim', 'lou', 'max'), 4 goods ('a', 'b', 'c' and 1 more)" in done.stderr
    assert "--no-ranks" in json.loads(done.stdout)["warnings"][0]


def test_a_command_without_a_result_says_it_too(write, tmp_path):
    assert command("compose", write(RANKED), "--out", tmp_path / "out").stderr.count("--no-ranks") == 1


@pytest.mark.parametrize(
    ("text", "buyers"),
    [
        (f"Timestamp,Username,Score,Your name,x,y\n{TIMES[0]},k@a.test,0 / 0,kim,1,2", ("kim",)),
        (f"Timestamp,First name,Last name,x,y\n{TIMES[0]},kim,wu,1,2\n{TIMES[1]},kim,li,5,5", ("wu", "li")),
    ],
)
def test_more_of_what_forms_record(load, text, buyers):
    assert (load(text).buyers, load(text).goods) == (buyers, ("x", "y"))


def test_a_form_sent_twice_is_refused_without_misleading_advice(load):
    with pytest.raises(InputError, match=r"line 3: buyer 'kim' already has line 2; keep only one of them$"):
        load(f"Timestamp,Name,x,y\n{TIMES[0]},kim,1,2\n{TIMES[1]},kim,2,1")


def test_a_table_of_budgets_alone_may_end_in_a_total(load):
    assert load("team,budget\nkim,1\nlou,2\nTotal,3").buyers == ("kim", "lou")
