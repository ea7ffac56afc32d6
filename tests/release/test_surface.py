"""The released Python names, commands, flags and protocol are all still there."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fisher_market
from fisher_market.cli.run import run_command
from tests.release import surface
from tests.release.conftest import ROOT


@pytest.fixture(scope="module")
def released(release):
    return json.loads(release.output(surface.__file__))


def buf_breaking(proto, release):
    command = [Path(sys.executable).with_name("buf"), "breaking", proto, "--against", release.folder / "proto"]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def test_every_name_argument_command_and_flag_remains(released):
    assert {"fisher_market.Result.bundle", "fisher_market.Market.caps", "fisher-market run --tol"} <= set(released)
    assert list(surface.breaks(released, surface.surface())) == []


def test_a_break_of_the_surface_is_noticed(released, monkeypatch):
    monkeypatch.delattr(fisher_market.Result, "bundle")
    monkeypatch.setattr(fisher_market.Operator, "set", lambda self, supplies=None, budgets=None: 0)
    monkeypatch.setattr(fisher_market.Operator, "watch", lambda self, after=0, *, why: 0)
    monkeypatch.setattr(run_command, "params", [option for option in run_command.params if option.name != "stay"])
    assert list(surface.breaks(released, surface.surface())) == [
        "fisher_market.Operator.set: budgets has moved",
        "fisher_market.Operator.set: supplies has moved",
        "fisher_market.Operator.watch: the default of after has changed",
        "fisher_market.Operator.watch: why is new, and has no default",
        "fisher_market.Result.bundle is gone",
        "fisher-market run --stay is gone",
    ]


def test_the_protocol_has_no_breaking_change(release):
    done = buf_breaking(ROOT / "proto", release)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_break_of_the_protocol_is_noticed(release, tmp_path):
    common = shutil.copytree(ROOT / "proto", tmp_path / "proto") / "fisher_market/v1/common.proto"
    common.write_text(common.read_text().replace("double psi = 6;", ""))
    assert '"psi" on message "Figures" was deleted' in buf_breaking(tmp_path / "proto", release).stdout
