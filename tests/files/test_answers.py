"""What people collect in place of values: ranks, lists of choices, worded answers, and words for no answer."""

import io
import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fisher_market import as_market
from market_core.errors import InputError
from tests.support.command import fisher_market

POINTS = {"kim": {"loft": 3, "shed": 1, "barn": 2}, "lou": {"shed": 3, "barn": 2}}
RANKS = "name,Rank [loft],Rank [shed],Rank [barn]\nkim,1,3,2\nlou,,1,2\n"
WORDS = "name,loft,shed,barn\nkim,Love,meh,like\nlou,never,love,LIKE\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("name,loft,shed,barn\nkim,1,3,2\nlou,,1,2", {"ranks": True}),
        ("name,loft,shed,barn\nkim,1,3,2\nlou,99,1,2", {"ranks": True, "missing": "99"}),
        ("room,kim,lou\nloft,1,\nshed,3,1\nbarn,2,2", {"ranks": True, "layout": "transposed"}),
        ("student,course,rank\nkim,loft,1\nkim,shed,3\nkim,barn,2\nlou,shed,1\nlou,barn,2", {"ranks": True}),
        ("name,1st choice,2nd choice,3rd choice\nkim,loft,barn,shed\nlou,shed,barn,", {}),
        ("name,Third pick,First pick,Second pick\nkim,shed,loft,barn\nlou,shed,shed,barn", {}),
        ("name,age,choice_1,choice_2,choice_3\nkim,31,loft,barn,shed\nlou,40,shed,barn,?", {"missing": "?"}),
        ('name,wishes\nkim,"loft, barn, shed"\nlou,"shed, barn"', {"layout": "choices"}),
        ("name,wishes\nkim,loft;barn;shed;\nlou,shed;barn;", {"layout": "choices", "sep": ","}),
        ("name,Choice 1,Why choice 1,Choice 2,Choice 3\nkim,loft,light,barn,shed\nlou,shed,quiet,barn,", {}),
        ("name,team,wishes\nkim,sales,loft;barn;shed\nlou,legal,shed;barn", {"layout": "choices", "sep": ","}),
        ("name,loft,shed,barn\nkim,1st choice,3rd choice,Second\nlou,,1st,2nd", {"ranks": True}),
        (WORDS, {"scores": "love=3,like=2,meh=1,never=0"}),
        (WORDS, {"scores": {"LOVE": 3, "like": 2, "meh": 1}, "missing": ["Never"]}),
        ('name,loft,shed,barn\nkim,"Yes, gladly",1,ok\nlou,,3,ok', {"scores": "Yes, gladly=3,ok=2"}),
        ("buyer,good,value\nkim,loft,y\nkim,shed,1\nkim,barn,2\nlou,shed,y\nlou,barn,2", {"scores": "y=3"}),
        ("name,loft,shed,barn\nkim,3,1,2\nlou,-1,3,2", {"missing": "NA,-1"}),
    ],
)
def test_each_form_gives_the_same_points_from_a_file_and_a_frame(load, values_of, text, options):
    frame = pd.read_csv(io.StringIO(text))
    for market in (load(text, **options), as_market(frame, **{key: options[key] for key in options.keys() - {"sep"}})):
        assert values_of(market) == POINTS
        assert not any("Took higher" not in doubt for doubt in market.doubts)


def test_choices_without_a_header_may_differ_in_length(load, values_of):
    assert values_of(load("kim,loft,barn,shed\nlou,shed,barn", layout="choices")) == POINTS
    assert values_of(as_market({"kim": ["loft", "barn", "shed"], "lou": ["shed", "barn"]})) == POINTS


def test_choices_that_are_numbers_must_be_confirmed_and_may_come_with_budgets(load, values_of):
    text = "Student,1st choice,2nd choice,budget\nkim,12,7,5\nlou,7,,6"
    with pytest.raises(InputError, match="'1st choice' suggests that the cells are the numbers of goods"):
        load(text)
    for market in (load(text, layout="choices"), as_market(pd.read_csv(io.StringIO(text)), layout="choices")):
        assert (values_of(market), market.budgets.tolist()) == ({"kim": {"12": 2, "7": 1}, "lou": {"7": 2}}, [5, 6])


def test_the_first_choice_is_what_a_buyer_gets(write):
    done = fisher_market("solve", write("name,x,y,z\nkim,1,2,3\nlou,3,1,2\nmax,2,3,1"), "--ranks", "--json")
    got = {name: list(own["allocation"]) for name, own in json.loads(done.stdout)["buyers"].items()}
    assert got == {"kim": ["x"], "lou": ["y"], "max": ["z"]}
    assert "Ranks became Borda points, from 3 for rank 1 down to 1 for rank 3." in done.stderr
    assert "Warning" not in done.stderr


def test_ranks_may_have_other_points_and_may_be_an_array(load):
    assert load(RANKS, ranks=True, scores="1=10,2=4").values.tolist() == [10, 4, 10, 4]
    assert as_market(np.array([[1, 2], [2, 1]]), ranks=True).values.tolist() == [2, 1, 1, 2]
    assert as_market([[1, np.nan], [2, 1]], missing="nan").values.tolist() == [1, 2, 1]


def test_a_rank_of_0_is_doubted(load):
    text = "name,x,y,z\nkim,0,1,2\nlou,2,0,1"
    assert "--missing 0" in load(text, ranks=True).doubts[0]
    assert load(text, ranks=True, missing="0").doubts == ()


def test_a_name_is_never_taken_for_an_answer(load, values_of):
    market = load("name,no,NA\nyes,yes,NA\nNA,no,yes", scores="yes=1,no=0", missing="NA", header=True)
    assert values_of(market) == {"yes": {"no": 1}, "NA": {"NA": 1}}


def test_missing_applies_to_a_side_file(load, write):
    assert load(",x\na,1\nb,2", max_units=write("a,NA\nb,2", "m2.csv"), missing="NA").max_units.tolist() == [np.inf, 2]


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        (RANKS, {}, "ranks stand under 'Rank [loft]'"),
        (WORDS, {}, "holds words, not values: 'love', 'never', 'meh', 'LIKE'; give --scores"),
        (WORDS, {"scores": "love=3,like=2,meh=1"}, "line 3, buyer 'lou', good 'loft': the value is the text 'never'"),
        ("name,x\nkim,1\nlou,NA", {}, "give --missing NA"),
        ("a,b\nc,d", {}, "give --scores to turn its words into numbers, or --layout choices"),
        ("name,x,y\nkim,0.5,2", {"ranks": True}, "buyer 'kim', good 'x': the rank is 0.5, but ranks start at 1"),
        ("name,1st choice,2nd choice\nkim,x,y\nkim,y,x", {}, "line 3: buyer 'kim' already has line 2"),
        ("name\nkim", {"layout": "choices"}, "there is no column of choices"),
        *((WORDS, {"scores": scores}, "must be like yes=2") for scores in ("love", "love=1,like", "")),
        *((WORDS, {"scores": f"love={score}"}, "must be a number of 0 or more") for score in ("x", "-1", "nan", "")),
        (WORDS, {"scores": "love=1,Love=2"}, "each word once"),
        (WORDS, {"scores": "love=1", "missing": "love"}, "in both"),
        (RANKS, {"scores": "love=1", "ranks": True}, "'love' is not a rank"),
        ('{"buyers": {"a": {"values": {"x": 1}}}}', {"ranks": True, "format": "json"}, "--ranks is for tables"),
    ],
)
def test_refusals_name_the_cause_and_the_option(load, text, options, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(text, **options)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_s_cells_may_be_lists_of_choices(values_of, frame):
    wishes = frame({"name": ["kim", "lou"], "wishes": [["loft", "barn", "shed"], ["shed", "barn"]]})
    assert values_of(as_market(wishes, layout="choices")) == POINTS


def test_an_anonymous_ranking_is_named_by_its_ids(load):
    text = "ID,Start time,Email,Name,Rank them\n1,5/1/31 9:15,anonymous,,x;y;\n2,5/1/31 9:16,anonymous,,y;x;"
    with pytest.raises(InputError, match="--layout choices"):
        load(text)
    assert (load(text, layout="choices").buyers, load(text, layout="choices").goods) == (("1", "2"), ("x", "y"))


def test_answers_that_may_mean_something_else_are_doubted(load):
    assert "--missing 99" in load("name,x,y,z\nkim,1,2,99\nlou,99,1,2", ranks=True).doubts[0]
    assert "'No preference' as a good" in load("name,1st choice,2nd choice\nkim,x,No preference").doubts[0]
    assert "layout='choices'" in as_market({"kim": [101, 103, 102], "lou": [102, 101, 103]}).doubts[0]
