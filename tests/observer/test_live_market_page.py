"""A live market's page, from `serve` and from an observer, in a real browser."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from fisher_market import Agent
from tests.live.stage import MARKET, Stage
from tests.observer.browser import complaints, painted_words, resize, texts, wait_until
from tests.observer.feeds import MARKUP
from tests.support.processes import eventually


def get(page, path, **headers):
    connection = HTTPConnection(urlsplit(page).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read().decode()


def shows(browser, selector, text):
    eventually(lambda: any(text in found for found in texts(browser, selector)), f"{text!r} in {selector}")


@pytest.mark.parametrize("served_by", ["serve", "observer"])
def test_the_page_shows_who_gets_what_the_prices_and_what_happened(served_by, browser, processes, tmp_path):
    options = ("--dashboard", "127.0.0.1:0", "--allow-host", "Market.Example") if served_by == "serve" else ()
    with Stage(processes, "--whole", *options) as live:
        live.client.change(budgets={MARKUP[0]: 4})
        live.join("ann")
        live.rest("ann")
        live.join(MARKUP[0], Agent({"cpu": 1}))
        number = live.rest("ann", MARKUP[0]).number
        source = live.server
        if served_by == "observer":  # it starts late, and catches up on the prices
            source = processes.start("observer", "--coordinator", live.address, "--allow-host", "market.example")
        page = source.says(r"Live page: (\S+)")[1]

        browser.get(page)
        shows(browser, "#publication", f"Result {number}, published at")
        assert texts(browser, "#buyer-heads th") == ["Buyer", "Gets", "Its share", "Spends"]
        assert texts(browser, "#buyers td") == [
            *("ann", "2 × gpu", "2 × gpu", "6"),
            *(MARKUP[0], "4 × cpu", "4 × cpu", "4"),
        ]
        assert texts(browser, "#goods td") == ["cpu", "1", "4", "gpu", "3", "2"]
        # The nodes and the earlier prices reach an observer by calls of their own, which may come after the result.
        eventually(lambda: texts(browser, "#nodes .unjoined") == ["unjoined"] * 2)
        numbers = list(range(1, number + 1))
        eventually(lambda: browser.execute_script("return drawn.get('results')?.rounds") == numbers)
        assert any("Result" in words for words in painted_words(browser))

        bob = live.buyer_process("bob")
        shows(browser, "#events td", "buyer 'bob' at")
        live.rest("ann", "bob", MARKUP[0])
        bob.process.kill()
        shows(browser, "#events tr:first-child", "lost buyer 'bob'")
        live.client.change(remove_buyers=["bob"], supplies={"gpu": 6})
        shows(browser, "#events td", "buyer 'bob' is removed; the supply of 'gpu' goes from 2 to 6")
        shows(browser, "#buyers td", "6 × gpu")
        assert (texts(browser, "img"), texts(browser, "#chart-results bdi")) == ([], list(live.client.result().goods))
        assert "anyone who can reach it sees who gets what" in texts(browser, "footer")[0]
        resize(browser, 360)
        wait_until(browser, "document.documentElement.scrollWidth <= innerWidth")

        browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
        for name in ("result.json", "report.html"):
            browser.find_element("css selector", f"#result a[href='{name}']").click()
            eventually((tmp_path / name).exists)
        assert json.loads((tmp_path / "result.json").read_text()) == live.client.result().to_dict()
        for report in ((tmp_path / "report.html").as_uri(), f"{page}report.html"):
            browser.get(report)
            assert texts(browser, "#buyers .whole .chip") == ["6 gpu", "4 cpu"]
        assert complaints(browser) == []

        hosts = {"market.example": 200, "market.example.:9090": 200, "other.example": 403}
        assert {host: get(page, "/metrics", Host=host)[0] for host in hosts} == hosts
        assert 'nodes{health="unjoined",role="buyer"} 1.0' in get(page, "/metrics")[1]


def test_the_page_gives_the_period(browser, processes):
    with Stage(processes, "--every", "3650d", "--dashboard", "127.0.0.1:0") as live:
        browser.get(page := live.server.says(r"Live page: (\S+)")[1])
        shows(browser, "#publication", "holds for period 1, from")
        live.join("ann")
        shows(browser, "#periods", "Changes are waiting for the next.")
        assert "fisher_market_missed_periods_total 0.0" in get(page, "/metrics")[1]
        assert complaints(browser) == []


def test_the_report_that_a_run_s_page_hands_out_does_not_give_the_values_away(processes):
    run = processes.start("run", processes.file(MARKET), "--stay", "--processes", 1)
    page = run.says(r"Live page: (\S+)")[1]
    report = eventually(lambda: (reply := get(page, "/report.html"))[0] == 200 and reply[1])
    assert '"reasons":null' in report
