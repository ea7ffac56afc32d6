"""The choices that are made for a Mac or for Windows, and that taking things away does not reach."""

import errno
import os
import sys

import pytest

from coordinator.storage.database import Database
from fisher_market.files.atomic import write_files
from fisher_market.launch.exec_starter import ExecStarter
from fisher_market.launch.starters import worker_starter
from market_wire.platforms import quoted


def test_a_mac_does_not_fork_though_it_could(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    with worker_starter() as starter:
        assert isinstance(starter, ExecStarter)


def test_the_state_is_flushed_from_the_drive_s_cache(tmp_path):
    with Database.open(tmp_path, {}) as database:
        database.take_over()
        assert database.run("PRAGMA fullfsync") == [(1,)]


@pytest.mark.parametrize("offered", [True, False])
def test_a_file_is_flushed_from_the_drive_s_cache_if_the_drive_offers_it(offered, tmp_path, monkeypatch):
    fcntl, synced = pytest.importorskip("fcntl"), []

    def control(file, command):
        if not offered:
            raise OSError(errno.ENOTSUP, "Operation not supported")
        synced.append((command, os.fstat(file.fileno()).st_size))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(("plain", os.fstat(descriptor).st_size)))
    write_files({tmp_path / "file": ["four"]})
    assert synced == [("full" if offered else "plain", 4)]


def test_a_suggested_command_is_quoted_for_the_system_s_shell(monkeypatch):
    words = [r"C:\certs\ann", "R&D team"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert list(map(quoted, words)) == [r"C:\certs\ann", '"R&D team"']
    monkeypatch.setattr(sys, "platform", "darwin")
    assert list(map(quoted, words)) == [r"'C:\certs\ann'", "'R&D team'"]


def test_backups_may_overlap_and_only_their_drafts_are_removed(tmp_path):
    for name in ("backup.part", "backup-0123abcd.part", "backup.zip.part"):
        (tmp_path / name).touch()
    with Database.open(tmp_path, {}) as database, database.backup() as first, database.backup() as second:
        assert first.read().startswith(b"SQLite")
        assert second.read().startswith(b"SQLite")
    assert [path.name for path in tmp_path.glob("backup*")] == ["backup.zip.part"]
