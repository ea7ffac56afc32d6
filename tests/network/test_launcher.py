"""`run` from Python, in callers whose settings its processes must not inherit."""

import os
import subprocess
import sys

import pytest

CLEAR = "import fisher_market; print(fisher_market.run([[2, 1], [1, 3]], processes=2).status)"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.parametrize(
    "setting",
    [
        "import socket; socket.setdefaulttimeout(0.001)",
        "import signal; signal.signal(signal.SIGCHLD, signal.SIG_IGN)",
        "import os; os.close(0)",
    ],
)
def test_the_caller_s_settings_do_not_disturb_a_run(setting):
    done = python(f"{setting}; {CLEAR}")
    assert (done.stdout, done.stderr) == ("converged\n", "")


def test_a_nursery_that_cannot_start_is_named(tmp_path):
    (tmp_path / "uvloop.py").write_text("import os; os._exit(7)")  # only the nodes import it
    done = python(CLEAR, PYTHONPATH=str(tmp_path))
    assert "SystemFailure: the nursery, which starts the other processes, exited with status 7" in done.stderr
