"""The package as users get it: built into a wheel and installed away from the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import fisher_market
from tests.support.command import fisher_market as command
from tests.support.equilibrium import assert_equilibrium

ROOT = Path(__file__).resolve().parent.parent


def test_a_wheel_runs_the_bundled_example_without_the_checkout(tmp_path):
    def run(*words):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "env")
    python, script = tmp_path / "env/bin/python", tmp_path / "env/bin/fisher-market"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-index", "--no-deps", *tmp_path.glob("*.whl"))
    # The dependencies are borrowed. The .pth files among them, such as the checkout's, are not read.
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    assert run(python, "-c", "import market_core; print(market_core.__file__)").startswith(str(packages))
    assert (packages / "fisher_market/py.typed").exists()
    (tmp_path / "market.json").write_text(example := run(script, "example"))
    result = run(script, "run", "market.json", "--json", "--out", "out", "--processes", "2")
    assert_equilibrium(json.loads(example), json.loads(result))
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {"result.json", "prices.csv", "allocation.csv", "fairness.csv", "trace.csv", "report.html"}
    licence = (packages / "coordinator/observer/assets/uplot/LICENSE").read_text("utf-8")
    assert "Permission is hereby granted" in licence
    assert licence in (tmp_path / "out/report.html").read_text("utf-8")


def test_every_public_name_can_be_imported():
    for name in fisher_market.__all__:
        assert getattr(fisher_market, name).__name__ == name


def test_help_lists_the_commands_and_imports_nothing_heavy():
    done = command("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "grpc", "scipy", "rich", "asyncio"}
    assert {"run", "solve", "serve", "compose"} <= {
        line.split()[0] for line in done.stdout.splitlines() if line.strip()
    }
