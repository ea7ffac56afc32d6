"""The tutorials' files, and the claims of the manual that its own examples cannot show. test_docs.py runs the pages."""

import csv
import json
import re
from itertools import pairwise
from pathlib import Path

import pytest

from fisher_market import Agent
from fisher_market.testing import TrialMarket
from tests.support.command import fisher_market
from tests.support.manual import BLOCK

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "fisher_market/examples"


@pytest.mark.parametrize("page", sorted((ROOT / "docs/tutorials").glob("*.md")), ids=lambda page: page.stem)
def test_a_tutorial_quotes_the_files_that_ship(page):
    shipped = [path.read_text("utf-8") for path in (EXAMPLES / page.stem).iterdir() if path.is_file()]
    quoted = [text for kind, title, text in BLOCK.findall(page.read_text("utf-8")) if title or kind in ("csv", "yaml")]
    assert quoted
    assert [text for text in quoted if not any(file.startswith(text) for file in shipped)] == []


def test_example_writes_a_folder_and_never_replaces_a_changed_file(tmp_path):
    folder = tmp_path / "new/folder"
    for _ in range(2):
        assert fisher_market("example", "course-seats", "--out", folder).returncode == 0
    (folder / "seats.csv").unlink()
    (folder / "survey.csv").write_text("mine")
    done = fisher_market("example", "course-seats", "--out", folder)
    assert (done.returncode, "survey.csv is there already" in done.stderr) == (2, True)
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"survey.csv": "mine"}


def test_example_names_every_folder_that_ships():
    done = fisher_market("example", "nothing")
    assert done.returncode == 2
    assert all(folder.name in done.stderr for folder in EXAMPLES.iterdir())


def test_the_paper_s_bound_holds_over_grpc_with_caps_that_bind(tmp_path):
    market = EXAMPLES / "paper/market.json"
    done = fisher_market("run", market, "--method", "pr", "--reference", "--out", tmp_path, "--json", "--processes", 2)
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    distances = [float(row["phi_gap"]) for row in rows]
    assert all(later < earlier for earlier, later in pairwise(distances))
    assert all(float(row["phi_gap"]) <= float(row["pr_bound"]) for row in rows[1:])
    table = re.findall(r"(?m)^\| (\d+) \| ([\d.]+) \| ([\d.]+) \|$", (ROOT / "docs/paper.md").read_text("utf-8"))
    assert len(table) == 3
    for number, distance, bound in table:
        measured = distances[int(number)], float(rows[int(number)]["pr_bound"])
        assert (float(distance), float(bound)) == pytest.approx(measured, rel=5e-3)
    result = json.loads(done.stdout)
    on_travel = result["buyers"]["airline"]["allocation"]["travel"] * result["goods"]["travel"]["price"]
    assert on_travel == pytest.approx(0.15, rel=1e-4)


@pytest.mark.parametrize("step", [0.5, 0.02])
def test_a_best_response_does_not_settle_on_a_tie_however_it_is_damped(step):
    worth = {"gpu": 2, "cpu": 1}

    class BestResponse(Agent):
        goods = ("gpu", "cpu")

        def bid(self, quote):
            best = max(worth, key=lambda good: worth[good] / quote.prices[good])
            return {good: (1 - step) * quote.bids[good] + step * quote.budget * (good == best) for good in worth}

    with TrialMarket({"rival": {"gpu": 1, "cpu": 3}}) as trial:
        trial.join(BestResponse(), "mine", budget=5)
        result = trial.settle()
    assert (result.status, list(result.unsettled)) == ("partial", ["mine"])
