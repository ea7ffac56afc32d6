"""trace.csv, and the observer's memory."""

import csv
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from coordinator.observer.observer import Observer
from market_core.errors import SystemFailure
from tests.observer.feeds import TEXTBOOK, clear, made_up_round, observe


def rows_of(folder):
    with (folder / "trace.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_every_round_is_written_at_full_precision(tmp_path):
    rounds, _ = clear(TEXTBOOK)
    observe(Observer(tmp_path / "new" / "folder"), rounds)
    rows = rows_of(tmp_path / "new" / "folder")
    assert [row["round"] for row in rows] == [str(number) for number in range(len(rounds))]
    for name in ("phi", "gap", "regret", "misspend"):
        assert [float(row[name]) for row in rows] == [getattr(round.figures, name) for round in rounds]
    assert [row["price_movement"] for row in rows[:2]] == ["", repr(rounds[1].price_movement)]
    assert float(rows[-1]["seconds"]) == rounds[-1].seconds


def test_a_row_can_be_read_as_soon_as_its_round_closes(tmp_path):
    with Observer(tmp_path) as observer:
        observer.record(made_up_round(0, price_movement=np.float64(0.25)))
        assert rows_of(tmp_path)[0]["price_movement"] == "0.25"


@pytest.mark.parametrize("seed", range(5))
def test_after_any_rollbacks_each_round_is_there_once_in_its_last_form(tmp_path, seed):
    rng, expected, number = np.random.default_rng(seed), [], 0
    with Observer(tmp_path) as observer:
        for moment in range(600):
            if rng.random() < 0.02:
                number = int(rng.choice([0, max(number - 1, 0), rng.integers(number + 1)]))
            observer.record(made_up_round(number, seconds=moment))
            expected[number:] = [(number, moment)]
            number += 1
        charted = [(point.row["round"], point.row["seconds"]) for point in observer.snapshot().points]
    assert [(int(row["round"]), int(row["seconds"])) for row in rows_of(tmp_path)] == expected
    assert charted == sorted(set(charted) & set(expected))
    assert charted[-1] == expected[-1]


def test_a_run_that_never_starts_leaves_the_old_trace(tmp_path):
    (tmp_path / "trace.csv").write_text("precious")
    assert observe(Observer(tmp_path), []).written == []
    assert (tmp_path / "trace.csv").read_text() == "precious"


def test_memory_stays_flat_however_many_rounds_and_goods():
    goods, prices, observer = tuple(map(str, range(10_000))), np.arange(10_000.0), Observer(None)
    tracemalloc.start()
    for number in range(10_000):
        observer.record(made_up_round(number, goods=goods, prices=prices))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    charted = [point.row["round"] for point in observer.snapshot().points]
    assert held < 2_000_000
    assert charted[:100] == list(range(100))
    assert charted[-1] == 9_999
    assert observer.snapshot().points[-1].price("9999") == 9999


def test_prices_follow_their_goods_when_the_goods_change():
    changed = made_up_round(1, goods=("c", "b", "a"), prices=np.array([5.0, 6.0, 7.0]))
    points = observe(Observer(None), [made_up_round(0), changed, made_up_round(2, prices=None)]).snapshot().points
    np.testing.assert_equal(
        [[point.price(good) for point in points] for good in "ac"], [[2, 7, np.nan], [np.nan, 5, np.nan]]
    )


def test_threads_leave_whole_rows(tmp_path):
    with Observer(tmp_path) as observer:
        feeds = [threading.Thread(target=lambda: [observer.record(made_up_round(n)) for n in range(300)]) for _ in "ab"]
        for feed in feeds:
            feed.start()
        for feed in feeds:
            feed.join()
    numbers = [int(row["round"]) for row in rows_of(tmp_path)]
    assert numbers == sorted(set(numbers))
    assert numbers[-1] == 299


@pytest.mark.parametrize(("blocked", "other"), [("trace.csv", "report.html"), ("report.html", "trace.csv")])
def test_a_file_that_cannot_be_written_does_not_end_the_run(tmp_path, caplog, blocked, other):
    (tmp_path / blocked).mkdir()
    observer = observe(Observer(tmp_path), *clear(TEXTBOOK))
    assert observer.failure == f"cannot write {tmp_path / blocked}: Is a directory"
    assert caplog.messages == [observer.failure]
    assert observer.written == [tmp_path / other]
    assert {path.name for path in tmp_path.iterdir()} == {blocked, other}


def test_a_full_disk_is_named(tmp_path):
    (tmp_path / "trace.csv").symlink_to("/dev/full")
    assert observe(Observer(tmp_path), [made_up_round(0), made_up_round(1)]).failure.endswith("No space left on device")


def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SystemFailure, match="cannot make the folder"):
        observe(Observer(tmp_path / "file" / "out"), [])


def test_observing_and_json_output_import_nothing_heavy():
    modules = "coordinator.observer.observer, fisher_market.cli.output, fisher_market.cli.progress"
    heavy = {"jinja2", "prometheus_client", "http.server", "rich", "scipy"}
    script = f"import sys, {modules}; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
