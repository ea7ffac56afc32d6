"""Finding any buyer or good in the report of a large market, in Chromium."""

from dataclasses import replace

import numpy as np
import pytest

from coordinator.observer import reasons, report
from coordinator.observer.columns import RowsByBuyer, rounded
from coordinator.observer.wording import amount, change
from market_core.audit import audited
from market_core.generators import sparse_market
from market_core.solver import solve_market
from tests.observer.browser import complaints, find, fits, texts
from tests.observer.reports import show
from tests.support.markets import market_of, shared_document


@pytest.fixture(scope="module")
def solved():
    market = sparse_market(5_000)
    return market, solve_market(market)


def test_a_buyer_that_is_not_listed_is_found_with_all_its_figures(browser, tmp_path, solved):
    market, result = solved
    show(browser, tmp_path, market, result)
    poorest = int(result.spent.argmin())
    name = result.buyers[poorest]
    assert texts(browser, "#buyers .name") == [result.buyers[buyer] for buyer in np.argsort(-result.spent)[:15]]

    find(browser, "buyers", name.upper())
    first = "#buyers .entry:first-child"
    assert texts(browser, f"{first} .name") == [name]
    assert set(texts(browser, f"{first} .chip")) == {f"{amount(x)} {good}" for good, x in result.bundle(name).items()}
    figures = [amount(result.spent[poorest]), amount(result.utilities[poorest]), "nobody"]
    assert texts(browser, f"{first} :is(.spent, .utility, .envy)") == figures
    assert texts(browser, f"{first} .gain")[0] == change(audited(market, result).fairness.gains[poorest])
    assert set(texts(browser, f"{first} .why tr:not(.passed) td:first-child")) == set(result.bundle(name))
    find(browser, "buyers", "nobody's name")
    assert (texts(browser, "#buyers .entry"), texts(browser, "#buyers .status")) == ([], ["0 buyers found"])
    assert complaints(browser) == []


def test_a_list_grows_on_request_and_a_good_finds_its_buyers(browser, tmp_path, solved):
    market, result = solved
    show(browser, tmp_path, market, result)
    browser.find_element("css selector", "#buyers .more").click()
    assert texts(browser, "#buyers .status") == ["115 of 500 buyers"]
    assert len(set(texts(browser, "#buyers .name"))) == 115
    find(browser, "buyers", "g47")
    assert set(texts(browser, "#buyers .name")) == {name for name in result.buyers if "g47" in result.bundle(name)}


def test_an_exact_name_comes_first_and_a_long_one_is_found_by_its_middle(browser, tmp_path):
    long = f"{'x' * 90}middle{'y' * 90}"
    market = market_of({"buyers": {name: {"values": {"g": 1}} for name in ("anna", "joann", "ann", long)}})
    show(browser, tmp_path, market, solve_market(market))
    find(browser, "buyers", "ann")
    assert texts(browser, "#buyers .name") == ["ann", "anna", "joann"]
    find(browser, "buyers", "middle")
    assert texts(browser, "#buyers .name") == [f"{'x' * 37}...{'y' * 40}"]


def test_every_buyer_and_good_of_movies_is_there_but_few_are_drawn(browser, tmp_path):
    market = market_of(shared_document("movies"))
    result = solve_market(market)
    show(browser, tmp_path, market, result)
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    assert len(texts(browser, "main *")) < 1_000
    assert sorted(browser.execute_script("return DATA.names.buyers")) == sorted(result.buyers)

    find(browser, "buyers", "16554")
    assert texts(browser, "#buyers .name") == ["16554"]
    assert set(texts(browser, "#buyers .chip bdi")) == set(result.bundle("16554"))
    assert set(texts(browser, "#buyers .why tr:not(.passed) td:first-child")) == set(result.bundle("16554"))
    cheapest = result.goods[result.prices.argmin()]
    find(browser, "goods", cheapest)
    assert texts(browser, "#goods td:is(.name, .price)") == [cheapest, "0"]
    fits(browser, 360)
    assert complaints(browser) == []


def test_a_market_beyond_the_bounds_says_what_is_left_out(browser, tmp_path, solved, monkeypatch):
    monkeypatch.setattr(report, "_MOST_BUYERS", 400)
    monkeypatch.setattr(reasons, "_ALL_EXPLAINED", 100)
    monkeypatch.setattr(reasons, "_FIRST_EXPLAINED", 3)
    market, result = solved[0], audited(*solved)
    poorest = result.spent.argmin()
    fairness = replace(result.fairness, envy=np.full(500, 0.5), envied=np.full(500, poorest))
    show(browser, tmp_path, market, replace(result, fairness=fairness))
    note = " ".join(texts(browser, "#buyers > .note")[0].split())
    assert note.startswith("Only the 400 of 500 buyers that spend most can be found here")
    assert "The first 3 unfold" in note
    assert texts(browser, "#buyers .entry .envy")[0] == f"{result.buyers[poorest]} +50%"
    assert browser.execute_script("return range(400).filter(hasReason)") == [0, 1, 2]


def test_rows_are_cut_only_from_the_buyers_that_have_most():
    owners = np.repeat([1, -1, 0, 2], [50, 5, 2, 11])
    chosen = RowsByBuyer(owners, [-np.arange(len(owners))], most_rows=25, most_each=99)
    assert chosen.rows.tolist() == [56, 55, *range(49, 37, -1), *range(67, 56, -1)]
    assert chosen.table() == {"counts": [2, 50, 11], "most_each": 12, "columns": {}}


@pytest.mark.parametrize("digits", [2, 6])
def test_columns_are_rounded_as_single_numbers_are(digits):
    rng = np.random.default_rng(0)
    numbers = np.append(rng.normal(size=2_000) * 10.0 ** rng.integers(-60, 60, 2_000), [0, 1, 1e3, np.nan, np.inf])
    assert [amount(number, 12) for number in rounded(numbers, digits)] == [amount(each, digits) for each in numbers]
