"""`--state`: what is stored survives, and a state that cannot be used gets a clear error and is left as it is.

format-1/ holds the example market, and its state after `run market.json --state . --max-rounds 10`. Never remake it:
every later release must read it.
"""

import json
import multiprocessing
import os
import random
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from coordinator.storage.database import FILE_NAME, FORMAT, Database
from coordinator.storage.records import Save
from coordinator.storage.store import Store, first_facts
from market_core.errors import InputError
from tests.faults.slow_market import ENDLESS, TIE
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually
from tests.support.rounds import trace_of, without_the_audit

FIXTURE = Path(__file__).with_name("format-1")
EXAMPLE = FIXTURE / "market.json"
STORED = (FIXTURE / FILE_NAME).read_bytes()


@pytest.fixture
def state(tmp_path):
    (tmp_path / "state").mkdir()
    return Path(shutil.copy(FIXTURE / FILE_NAME, tmp_path / "state")).parent


def everything_in(state):
    with Store.open(state, live=False, fingerprint=None) as store:
        results = [store.result(number + 1).to_dict() for number in range(store.result_count)]
        checkpoint = store.checkpoint()
        return (
            store.market_id,
            checkpoint.message(),
            checkpoint.published,
            store.rounds_between((0, -1), None, 99),
            results,
        )


def sql(state, statement):
    with closing(sqlite3.connect(state / FILE_NAME, isolation_level=None)) as database:
        database.execute(statement)


def refusal(state, *command):
    """What a command says about this state. It must exit 2 and change nothing."""
    before = (state / FILE_NAME).read_bytes()
    done = fisher_market(*command or ("coordinator", EXAMPLE, "--listen", "127.0.0.1:0"), "--state", state, timeout=120)
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    assert (state / FILE_NAME).read_bytes() == before
    assert str(state) in done.stderr
    return done.stderr


def test_format_1_resumes_and_its_published_results_are_never_lost(state, processes, tmp_path):
    command = ("run", EXAMPLE, "--state", state, "--processes", "1", "--json", "--out", tmp_path / "out")
    result = processes.start(*command).result()
    assert_equilibrium(json.loads(EXAMPLE.read_text()), result)
    trace = trace_of(tmp_path / "out")
    assert trace["round"].tolist() == list(range(result["rounds"] + 1))
    assert result["number"] == 2

    for _ in range(2):  # with no nodes at all, and again after SIGKILL
        coordinator = processes.start("coordinator", EXAMPLE, "--state", state, "--listen", "127.0.0.1:0", "--stay")
        client = processes.client(coordinator.address)
        first = client.result(1)
        assert (first.status, first.rounds, first.regret) == ("stopped", 10, trace["regret"][10])
        assert client.result().to_dict() == without_the_audit(result)
        coordinator.process.kill()
        coordinator.wait()


def test_the_state_of_a_different_market_is_refused(state, processes):
    other = json.loads(EXAMPLE.read_text())
    other["buyers"]["vision"]["values"]["t4"] = 1.01
    assert "holds the state of a different market" in refusal(state, "run", processes.file(other), "--processes", "1")
    assert "belongs to `run` or `coordinator`" in refusal(state, "serve", "--listen", "127.0.0.1:0")


def test_a_newer_format_is_refused(state):
    sql(state, f"PRAGMA user_version = {FORMAT + 1}")
    assert f"has format {FORMAT + 1}, and this release reads up to {FORMAT}. Upgrade" in refusal(state)


def test_another_program_s_database_is_refused(state):
    (state / FILE_NAME).unlink()
    sql(state, "CREATE TABLE recipes (name TEXT)")
    assert "is not fisher-market's state" in refusal(state)


def test_a_damaged_file_is_refused(state):
    (state / FILE_NAME).write_bytes(STORED[: len(STORED) // 2])
    assert "is damaged" in refusal(state)


def test_a_folder_in_use_is_refused(state, processes):
    holder = processes.start("coordinator", EXAMPLE, "--state", state, "--listen", "127.0.0.1:0")
    client = processes.client(holder.address)
    assert "is in use by another coordinator" in refusal(state)
    assert eventually(client.status).round == 10


@pytest.mark.parametrize("length", [0, 1, 71, 100, 4096, 4097, len(STORED) - 4096, len(STORED) - 1])
def test_a_file_cut_short_at_any_length_is_refused(length, state):
    (state / FILE_NAME).write_bytes(STORED[:length])
    with pytest.raises(InputError, match="is damaged"), Store.open(state, live=False, fingerprint=None):
        pass
    assert (state / FILE_NAME).read_bytes() == STORED[:length]


@pytest.mark.parametrize("upgraded", [False, True], ids=["format 1", "today's format"])
def test_a_flipped_byte_anywhere_is_refused_or_changes_nothing_that_is_stored(state, upgraded):
    whole, rng, refused = everything_in(state), random.Random(1), 0
    stored = (state / FILE_NAME).read_bytes() if upgraded else STORED
    in_use = [place for place, byte in enumerate(stored) if byte]
    page_headers = [start + offset for start in range(4096, len(stored), 4096) for offset in range(12)]
    places = [*range(112), *page_headers, *rng.sample(in_use, 600), *rng.sample(range(len(stored)), 100)]
    for place in places:
        damaged = bytearray(stored)
        damaged[place] ^= rng.choice([1, 4, 32, 128, 255])
        (state / FILE_NAME).write_bytes(damaged)
        try:
            found = everything_in(state)
        except InputError:
            refused += 1
            assert (state / FILE_NAME).read_bytes() == damaged, f"byte {place}"
        else:
            assert found == whole, f"byte {place}"
    assert refused > 500


def test_format_2_opens_whole(state):
    whole = everything_in(state)
    sql(state, "DROP TABLE usage")
    sql(state, "PRAGMA user_version = 2")
    assert everything_in(state) == whole


def test_an_upgrade_that_is_cut_short_loses_nothing(state, monkeypatch):
    whole, run = everything_in(state), Database.run
    for fatal in ("PRAGMA journal_mode", "CREATE TABLE", "PRAGMA user_version =", "COMMIT"):
        (state / FILE_NAME).write_bytes(STORED)

        def run_or_die(database, statement, *parameters, fatal=fatal):
            return os._exit(9) if statement.startswith(fatal) else run(database, statement, *parameters)

        with monkeypatch.context() as patch:
            patch.setattr(Database, "run", run_or_die)
            upgrade = multiprocessing.get_context("fork").Process(target=everything_in, args=[state])
            upgrade.start()
            upgrade.join()
        assert (upgrade.exitcode, everything_in(state)) == (9, whole)


def test_records_larger_than_a_row_may_be_are_stored_in_parts(state):
    with Store.open(state, live=False, fingerprint=None) as store:
        checkpoint, result = store.checkpoint(), store.result(1)
    connection = sqlite3.connect(":memory:", isolation_level=None)
    connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 400)
    assert checkpoint.message().ByteSize() > 400
    for _ in range(2):  # the second checkpoint replaces every part of the first
        store = Store(Database(connection, state, first_facts(False, None)))
        store.save(Save(checkpoint, [], replace(result, number=store.result_count + 1)))
    store = Store(Database(connection, state, {}))
    assert (store.checkpoint().message(), store.result(1).to_dict()) == (checkpoint.message(), result.to_dict())

    connection.execute("DELETE FROM parts WHERE record = 'results/2' AND position = 1")
    with pytest.raises(InputError, match="is damaged"):
        Database(connection, state, {})


@pytest.fixture(params=["a small disk", "a limit on file size"])
def cramped(request, tmp_path):
    """A folder, the options that make a command run out of room in it, and a way to make room."""
    folder = tmp_path / "disk"
    folder.mkdir()
    if request.param == "a limit on file size":
        yield folder, {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))}, lambda: None
        return

    def mount(*arguments):
        return subprocess.run(["mount", *arguments, folder], capture_output=True).returncode == 0

    if not (shutil.which("mount") and mount("-t", "tmpfs", "-o", "size=160k", "tmpfs")):
        pytest.skip("this user may not mount a tmpfs")
    yield folder, {}, lambda: mount("-o", "remount,size=4m")
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_ends_the_run_and_it_resumes_once_there_is_room(cramped, processes):
    folder, options, make_room = cramped
    command = ("run", processes.file(TIE), "--state", folder, "--method", "pr", "--processes", "1", "--json")
    assert processes.start(*command, "--max-rounds", "5").result(status=1)["number"] == 1

    done = fisher_market(*command, *ENDLESS, timeout=120, **options)
    assert done.returncode == 3
    assert f"cannot store state in {folder / FILE_NAME}: " in done.stderr
    assert ("the disk may be full" if options else "the disk is full") in done.stderr

    make_room()
    result = processes.start(*command, "--tol", "1e-4").result()
    assert_equilibrium(TIE, result, 1e-4)
    assert result["number"] == 2
