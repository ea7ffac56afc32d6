"""Progress on standard error, in a pipe and on a real pseudo-terminal."""

import os
import pty
import sys

import pytest

from fisher_market.cli.progress import ProgressDisplay
from tests.observer.feeds import made_up_overview, made_up_round


def read_until(descriptor, text):
    seen = b""
    while text.encode() not in seen:
        seen += os.read(descriptor, 65536)
    return seen.decode(errors="replace")


@pytest.fixture
def ends(request):
    """The descriptor that the test reads, and the file that writes to it."""
    reader, writer = request.param()
    with os.fdopen(writer, "w", encoding="utf-8") as file:
        yield reader, file
    os.close(reader)


def test_a_pipe_gets_a_few_plain_lines(capsys):
    with ProgressDisplay() as progress:
        for number in range(1_001):
            progress.update(made_up_overview(waiting_for="bids, briefly"))
            progress.update(made_up_overview())
            progress.record(made_up_round(number, counted=1 if number else 2))
        progress.note("a peer said \x1b[2J")
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert out == ""
    assert lines[0] == "Round 0: regret 3.3e-01, misspend 3.3e-01, gap 3.3e-01"
    assert [line.split(":")[0] for line in lines[1:]] == [
        "Round 10",
        "Round 100",
        "Round 1,000",
        r"a peer said \x1b[2J",
    ]
    assert lines[1].endswith("1 of 2 buyers counted")


@pytest.mark.parametrize("ends", [os.pipe], indirect=True)
def test_a_long_wait_says_for_whom(ends, monkeypatch):
    monkeypatch.setattr(sys, "stderr", ends[1])
    with ProgressDisplay() as progress:
        progress.update(made_up_overview(waiting_for="the good 'bread'"))
        assert read_until(ends[0], "\n") == "Waiting for the good 'bread'\n"


@pytest.mark.parametrize("ends", [pty.openpty], indirect=True)
def test_a_terminal_gets_a_live_line_and_its_cursor_back(ends, monkeypatch):
    monkeypatch.setattr(sys, "stderr", ends[1])
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    with ProgressDisplay() as progress:
        progress.record(made_up_round(7))
        assert "Round 7" in read_until(ends[0], "gap 1.0e-01")
        progress.note("[bold]stays[/]")
        progress.update(made_up_overview(waiting_for="[red]bread"))
        assert "[bold]stays[/]" in read_until(ends[0], "Waiting for [red]bread")
    read_until(ends[0], "\x1b[?25h")
