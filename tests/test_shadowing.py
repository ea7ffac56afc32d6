"""A user's own module may have the name of one of our packages. It must never be run in its place."""

import subprocess
import sys

import pytest

from tests.support.command import fisher_market

MARKET = "[[2, 1], [1, 3]]"


def script(folder, code):
    (folder / "mine.py").write_text(code)
    return subprocess.run([sys.executable, "mine.py"], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("module", "code"),
    [
        ("coordinator", f"import fisher_market; fisher_market.run({MARKET})"),
        ("good_node", "import fisher_market.testing"),
        ("buyer_node", "from fisher_market import Agent"),
        ("market_core", f"import fisher_market; fisher_market.solve({MARKET})"),
    ],
)
def test_a_module_in_the_way_is_named_and_not_run(tmp_path, module, code):
    (tmp_path / f"{module}.py").write_text("print('it ran')")
    done = script(tmp_path, code)
    assert done.stdout == ""
    assert f"{module}.py hides fisher-market's own package '{module}'. Rename it" in done.stderr


def test_a_module_that_hides_nothing_needed_does_no_harm(tmp_path):
    (tmp_path / "coordinator.py").write_text("print('it ran')")
    code = f"from fisher_market import Agent, solve; print(solve({MARKET}).status)"
    assert script(tmp_path, code).stdout == "converged\n"

    (tmp_path / "market.json").write_text(fisher_market("example", cwd=tmp_path).stdout)
    done = fisher_market("run", "market.json", "--processes", 1, cwd=tmp_path)
    assert (done.returncode, "it ran" in done.stdout + done.stderr) == (0, False)
