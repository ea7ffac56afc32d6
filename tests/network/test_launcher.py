"""`run` from Python, in callers whose settings its processes must not inherit."""

import os
import signal
import subprocess
import sys

import pytest

from tests.faults.slow_market import ENDLESS, SlowRun
from tests.support.processes import eventually, is_running

CLEAR = "import fisher_market; print(fisher_market.run([[2, 1], [1, 3]], processes=2).status)"


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def import_first_from(folder, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


@pytest.fixture(params=["fork", "exec"])
def start_method(request, tmp_path_factory, monkeypatch):
    """For "exec", every Python that the test starts has no fork."""
    if request.param == "exec":
        folder = tmp_path_factory.mktemp("without_fork")
        (folder / "sitecustomize.py").write_text("import os; del os.fork, os.register_at_fork")
        import_first_from(folder, monkeypatch)
    return request.param


@pytest.mark.parametrize(
    "setting",
    [
        "import socket; socket.setdefaulttimeout(0.001)",
        "import signal; signal.signal(signal.SIGCHLD, signal.SIG_IGN)",
        "import os; os.close(0)",
        "import multiprocessing; multiprocessing.current_process().daemon = True",
        "import grpc, concurrent.futures as f; server = grpc.server(f.ThreadPoolExecutor()); server.start()",
    ],
)
def test_the_caller_s_settings_do_not_disturb_a_run(setting):
    done = python("-c", f"{setting}; {CLEAR}")
    assert (done.stdout, done.stderr) == ("converged\n", "")


def test_a_fork_server_that_cannot_start_is_named(tmp_path, monkeypatch):
    (tmp_path / "uvloop.py").write_text("import os; os._exit(7)")  # only the nodes import it
    import_first_from(tmp_path, monkeypatch)
    done = python("-c", CLEAR)
    assert "SystemFailure: the fork server, which starts the other processes, exited with status 7" in done.stderr


def test_a_script_without_a_main_guard_runs_once_and_keeps_its_start_method(start_method, tmp_path):
    (tmp_path / "mine.py").write_text(
        f"print('began'); {CLEAR}; import multiprocessing; print(multiprocessing.get_start_method(allow_none=True))"
    )
    (tmp_path / "random.py").write_text("raise SystemExit('a module of the working folder ran')")
    done = python("-P", "mine.py", cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("began\nconverged\nNone\n", "")


def test_a_thread_of_a_script_on_standard_input_can_run_a_market():
    done = python(input=f"import threading; (t := threading.Thread(target=exec, args=[{CLEAR!r}])).start(); t.join()")
    assert (done.stdout, done.stderr) == ("converged\n", "")


def test_workers_are_named_restarted_and_ended_with_the_launcher(processes, tmp_path):
    run = SlowRun(processes, tmp_path, "--processes", "1", *ENDLESS)
    first = run.wait_for_rounds()["nodes-1"]
    assert first.parent().name() == "fork-server"
    assert first.environ()["MALLOC_ARENA_MAX"] == "1"

    first.terminate()
    run.command.says("process nodes-1 exited with status 1; starting it again")
    eventually(lambda: run.command.workers().get("nodes-1"), "the new worker").parent().kill()
    run.command.says("process coordinator was killed by SIGKILL; starting it again")
    worker = eventually(lambda: run.command.workers().get("coordinator"), "the new coordinator")

    everyone = [worker.parent(), *worker.parent().children()]
    worker.suspend()
    run.command.signal(signal.SIGKILL)
    eventually(lambda: not any(map(is_running, everyone)), "the end of every process, even the paused one")


def test_a_worker_holds_no_pipes_of_the_workers_before_it(processes, tmp_path):
    workers = SlowRun(processes, tmp_path, *ENDLESS).wait_for_rounds()
    assert workers["coordinator"].parent().num_fds() < 2 * len(workers)  # a fork copies each of these
