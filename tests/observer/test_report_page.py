"""report.html, in Chromium."""

import math
from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from coordinator.observer.observer import Observer
from coordinator.observer.reference import Reference
from market_core.finish_step import FinishStep
from market_core.measures.figures import Figures
from market_core.result import Status
from market_core.solver import solve_market
from tests.observer.browser import complaints, fits, painted_words, texts, unfold, wait_until
from tests.observer.feeds import MARKUP, MARKUP_MARKET, TEXTBOOK, clear, observe
from tests.observer.reports import show
from tests.support.markets import market_of, random_document

# How many pixels of each chart are blue, like its first line.
INK = """return [...document.querySelectorAll("canvas")].map(canvas => {
    const pixels = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer);
    return pixels.filter(pixel => (pixel >> 16 & 255) - (pixel & 255) > 120).length;
})"""


def report(folder, document, with_reference=False, **options):
    market = market_of(document)
    reference = Reference(market, solve_market(market)) if with_reference else None
    observe(Observer(folder, reference, market), *clear(market, **options))
    return folder / "report.html"


def test_the_report_gives_the_allocation_and_prices_before_the_charts(browser, tmp_path):
    browser.get(report(tmp_path, TEXTBOOK, with_reference=True).as_uri())
    assert texts(browser, "h1") == ["Dividing 2 goods among 2 buyers"]
    assert (
        texts(browser, "section > .title h2")
        == texts(browser, "nav a")
        == ["Who gets what", "Prices", "How the rounds went"]
    )
    assert "φ" not in "".join(texts(browser, "header, #buyers, #goods"))
    assert texts(browser, "#rounds > .note")[0].startswith("Converged in")
    assert texts(browser, "#chart-gap bdi") == ["gap", "true φ − φ*", "log(mn)/t, plain PR's bound"]
    assert texts(browser, "#chart-regret bdi") == ["regret", "misspend", "price movement", "tolerance"]
    assert texts(browser, "#chart-reference bdi") == ["KL(p‖p*)", "ψ − ψ*", "η, worst price error", "ξ, mean regret"]
    assert texts(browser, "#chart-prices button") == ["apples2", "bread1"]
    assert [pixels > 100 for pixels in browser.execute_script(INK)] == [True] * 4
    assert browser.execute_script("const {x, y} = drawn.get('gap').plot.scales; return [x.distr, y.distr]") == [3, 3]
    assert texts(browser, ".entry .gets") == ["1 apples", "1 bread"]
    assert texts(browser, ".entry .gain") == ["+29%", "+125%"]
    assert texts(browser, "#goods td.name, #goods td.name + td") == ["apples", "2", "bread", "1"]
    assert ["Round (logarithmic scale)" in words for words in painted_words(browser)] == [True] * 4
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert complaints(browser) == []


def test_the_legend_follows_the_pointer_and_hides_lines(browser, tmp_path):
    browser.get(report(tmp_path, TEXTBOOK).as_uri())
    plot = browser.find_element("css selector", "#chart-gap .u-over")
    browser.execute_script("arguments[0].scrollIntoView()", plot)
    ActionChains(browser).move_to_element_with_offset(plot, 3 - plot.size["width"] // 2, 0).perform()
    wait_until(browser, "document.querySelector('#chart-prices .round').textContent === 'round 0'")
    assert texts(browser, "#chart-prices b") == ["1.5", "1.5"]
    browser.find_element("css selector", "#chart-gap button").click()
    assert browser.execute_script(INK)[0] == 0


def test_names_with_markup_stay_text_wide_and_narrow(browser, tmp_path):
    rounds, result = clear(MARKUP_MARKET)
    troubles = {"unsettled": {MARKUP[0]: MARKUP[1]}, "missing_goods": (MARKUP[2],), "warnings": (MARKUP[1],)}
    result = replace(result, status=Status.PARTIAL, reason=MARKUP[0], method=MARKUP[1], **troubles)
    observe(Observer(tmp_path, market=market_of(MARKUP_MARKET)), rounds, result)
    browser.get((tmp_path / "report.html").as_uri())
    for names in ("#buyers .name", "#goods td.name", "#chart-prices bdi"):
        assert texts(browser, names) == MARKUP
    assert texts(browser, "#unsettled td") == MARKUP[:2]
    assert texts(browser, ".notice") == [f"Missing goods: {MARKUP[2]}", MARKUP[1]]
    assert texts(browser, ".verdict")[0].startswith(MARKUP[0])
    assert (texts(browser, "img"), len(texts(browser, "script"))) == ([], 2)
    unfold(browser, "buyers")
    assert set(texts(browser, ".why td:first-child")) == set(MARKUP)
    for width in (1280, 360):
        fits(browser, width)
    assert complaints(browser) == []


@pytest.mark.parametrize("seed", [3, 4, 5, 6, 8, 17])
def test_awkward_markets_draw(browser, tmp_path, seed):
    browser.get(report(tmp_path, random_document(seed), with_reference=True, most_rounds=300).as_uri())
    assert len(texts(browser, "canvas")) == 4
    unfold(browser, "buyers")
    assert not {"nan", "inf", "None", "undefined", "NaN", "?"} & set(
        " ".join(texts(browser, "td, dd, b, span")).split()
    )
    assert complaints(browser) == []


@pytest.mark.parametrize("budget", [1e-50, 1e50])
def test_prices_of_any_scale_draw(browser, tmp_path, budget):
    buyers = {name: buyer | {"budget": buyer["budget"] * budget} for name, buyer in TEXTBOOK["buyers"].items()}
    browser.get(report(tmp_path, {"buyers": buyers}).as_uri())
    assert browser.execute_script(INK)[2] > 100
    assert complaints(browser) == []


def test_unknown_figures_and_rounds_without_prices_draw(browser, tmp_path):
    rounds, result = clear(TEXTBOOK)
    unknown = Figures(math.nan, math.inf, math.nan, math.nan, math.nan, math.nan)
    rounds = [replace(round, figures=unknown, prices=None) for round in rounds]
    result = replace(result, status=Status.STOPPED, regret=math.nan, gap=math.nan, utilities=np.full(2, math.nan))
    observe(Observer(tmp_path), rounds, result)
    browser.get((tmp_path / "report.html").as_uri())
    assert texts(browser, "#chart-prices .note") == ["These rounds came without their prices."]
    assert "not an equilibrium" in texts(browser, ".verdict")[0]
    assert complaints(browser) == []


@pytest.mark.parametrize("method", ["exact", "interior-point", "accelerated"])
def test_a_solvers_result_has_no_charts_and_does_not_miss_them(browser, tmp_path, method):
    market = market_of(TEXTBOOK)
    show(browser, tmp_path, market, replace(solve_market(market), method=method))
    assert texts(browser, "h2") == ["Who gets what", "Prices"]
    assert texts(browser, ".entry .gets") == ["1 apples", "1 bread"]
    assert texts(browser, ".notice") == []
    assert "uPlot" not in browser.page_source
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert complaints(browser) == []


def test_without_scripts_it_still_says_who_gets_what(browser, tmp_path):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(report(tmp_path, TEXTBOOK).as_uri())
        shown = browser.execute_script("return document.body.innerText")
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert "ann 1 × apples 2 bob 1 × bread 1" in " ".join(shown.split())
    assert "Unfold" not in shown


@pytest.mark.parametrize(
    ("document", "cause"),
    [(None, "this report was made without the market"), (MARKUP_MARKET, "not the market that is being cleared")],
)
def test_without_its_market_the_report_says_what_it_leaves_out(browser, tmp_path, document, cause):
    rounds, result = clear(TEXTBOOK)
    show(browser, tmp_path, document and market_of(document), result, rounds)
    assert cause in texts(browser, "#buyers > .note")[0]
    assert texts(browser, ".entry .gets") == ["1 apples", "1 bread"]
    assert texts(browser, "details, .gain, #fairness") == []
    assert complaints(browser) == []


def test_a_live_market_reports_its_latest_clearing(tmp_path):
    with Observer(tmp_path) as observer:
        for document in (MARKUP_MARKET, TEXTBOOK):
            rounds, result = clear(document)
            for round in rounds:
                observer.record(round)
            observer.finish(result)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "apples" in page
    assert "smile" not in page
    assert [path.name for path in observer.written] == ["trace.csv", "report.html"]


def test_the_charts_end_at_the_round_that_the_result_was_made_of(browser, tmp_path):
    rounds, _ = clear(TEXTBOOK, most_rounds=5)
    observe(Observer(tmp_path), rounds, clear(TEXTBOOK, most_rounds=3)[1])
    browser.get((tmp_path / "report.html").as_uri())
    assert texts(browser, "h1")[0].startswith("Stopped after 3 rounds")
    assert set(texts(browser, ".round")) == {"round 3"}
    assert "undid 2 rounds" in texts(browser, "#undone")[0]


def test_the_rounds_of_the_exact_finish_are_marked(browser, tmp_path):
    rounds, result = clear(market := market_of(TEXTBOOK))
    shaded = "return drawn.get('gap').plot.ctx.getImageData(0, 0, 999, 300).data.reduce((sum, level) => sum + level)"
    show(browser, tmp_path, market, result, rounds)
    unmarked = browser.execute_script(shaded)
    rounds[-2:] = (
        replace(round, finish_step=step) for round, step in zip(rounds[-2:], list(FinishStep)[1:3], strict=True)
    )
    show(browser, tmp_path, market, result, rounds)
    assert texts(browser, "#chart-gap .round") == [f"round {result.rounds}, proposal"]
    assert texts(browser, "#chart-gap .note")[0].endswith("The shaded rounds are those of the exact finish.")
    assert browser.execute_script(shaded) > unmarked
    assert complaints(browser) == []
