"""The observer through `run` and `observer`, across real processes."""

import csv
import json
import re
import subprocess
from contextlib import contextmanager

import pytest

from tests.observer.browser import complaints, texts, wait_until
from tests.observer.feeds import MARKUP, TEXTBOOK
from tests.support.command import COMMAND, fisher_market


def saved(path, document):
    path.write_text(json.dumps(document))
    return path


@contextmanager
def started(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


def announced(process, pattern):
    return next(found[0] for line in process.stderr if (found := re.search(pattern, line)))


def trace_in(folder):
    with (folder / "trace.csv").open(newline="") as file:
        return [{name: float(cell or "inf") for name, cell in row.items()} for row in csv.DictReader(file)]


def test_run_serves_the_page_and_on_a_signal_writes_the_report(browser, tmp_path):
    # Plain PR only creeps towards a degenerate tie, so this run lasts until it is stopped.
    first, second = MARKUP[:2]
    buyers = {first: {"budget": 2, "values": {first: 2, second: 1}}, second: {"values": {first: 1, second: 2}}}
    options = ["--dashboard", "--reference", "--processes", 1, "--method", "pr", "--tol", 1e-14, "--out", tmp_path]
    with started("run", saved(tmp_path / "market.json", {"buyers": buyers}), *options) as run:
        browser.get(announced(run, r"http://127\.0\.0\.1:\d+/"))
        wait_until(browser, "document.querySelectorAll('canvas').length === 4 && document.querySelector('#nodes .up')")
        assert texts(browser, "#chart-prices bdi") == [first, second]
        assert complaints(browser) == []
        browser.get("about:blank")
    browser.get((tmp_path / "report.html").as_uri())
    assert texts(browser, ".verdict")[0].startswith("Interrupted by SIGTERM")
    assert texts(browser, "#buyers .name") == [first, second]
    rows = trace_in(tmp_path)
    assert [row["round"] for row in rows] == list(range(len(rows)))
    assert all(row["kl"] - 1e-9 <= row["phi_gap"] <= row["pr_bound"] for row in rows)


def test_an_observer_of_its_own_measures_the_right_market_and_refuses_another(tmp_path):
    market = saved(tmp_path / "market.json", TEXTBOOK)
    other = {"buyers": TEXTBOOK["buyers"] | {"ann": {"budget": 2, "values": {"apples": 9, "bread": 1}}}}
    with started("coordinator", market, "--listen", "127.0.0.1:0", "--stay") as coordinator:
        at = ["--coordinator", announced(coordinator, r"127\.0\.0\.1:\d+")]
        with started("good", *at), started("buyer", market, *at):
            right = fisher_market("observer", *at, "--reference", market, "--out", tmp_path, "--json")
            wrong = fisher_market("observer", *at, "--reference", saved(tmp_path / "other.json", other))
    rows = trace_in(tmp_path)
    assert (right.returncode, len(rows)) == (0, json.loads(right.stdout)["rounds"] + 1)
    assert (rows[0]["eta"], rows[-1]["eta"]) == pytest.approx((0.5, 0), abs=2e-3)
    assert "a unit of money earns the most" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert wrong.returncode == 2
    assert "the reference is not the market that is being cleared" in wrong.stderr


def test_a_run_that_stops_before_any_bids_stand_says_so_and_shows_no_figures(browser, tmp_path):
    market = saved(tmp_path / "market.json", TEXTBOOK)
    done = fisher_market("run", market, "--wait", 0.001, "--out", tmp_path)
    assert (done.returncode, "Stopped before any bids stood" in done.stdout) == (1, True)
    browser.get((tmp_path / "report.html").as_uri())
    assert texts(browser, "h1") == ["Stopped before any bids stood"]
    assert texts(browser, "canvas") == []
    assert not re.search(r"e[-+]\d{3}", done.stdout + texts(browser, "body")[0])


def test_a_page_that_stays_does_not_show_exited_nodes_as_up(browser, tmp_path):
    with started("run", saved(tmp_path / "market.json", TEXTBOOK), "--dashboard", "--stay") as run:
        browser.get(announced(run, r"http://127\.0\.0\.1:\d+/"))
        wait_until(browser, "document.querySelector('#tallies').textContent.includes('have exited')")
        assert texts(browser, "#nodes .badge") == []
        browser.get("about:blank")
