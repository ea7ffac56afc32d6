"""What `fisher-market compose` writes, and what the setup container makes of it. No engine is needed."""

import json
import re
import shutil
import subprocess
import sys
from datetime import timedelta
from importlib.metadata import Distribution

import pytest
import yaml
from click.testing import CliRunner

from fisher_market.cli.compose import compose_command
from fisher_market.cli.publishing import Publishing
from fisher_market.cli.serve import serve_command
from fisher_market.deploy import source
from fisher_market.deploy.setup import set_up
from market_core.errors import InputError
from market_wire.identity import Identity, Role, tls_name
from tests.deploy.base_image import output
from tests.deploy.projects import compose_tool
from tests.support.command import fisher_market
from tests.support.markets import random_document

EXAMPLE = source.ROOT / "fisher_market/example.json"
NAMES = [
    *("a", "A", "a ", "a-", "a--b", "a-b", "a_b", "-rf", "--help", "s-1", "coordinator", "no", "007", "null", ".."),
    *("$HOME", "${X:?}", "`id`; $(id)", "{{ 1 }}", "a: b # c", "*a", "'\"", "../../x", "new\nline", "数据", "é"),
    *("x" * 300, "x" * 301),
]


@pytest.fixture
def write(tmp_path):
    def written(market, *options, out=tmp_path / "out"):
        (file := tmp_path / "market.json").write_text(json.dumps(market), "utf-8")
        arguments = [file, "--out", out, *options]
        done = CliRunner().invoke(compose_command, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return out

    return written


def services_of(folder):
    return yaml.safe_load((folder / "docker-compose.yml").read_text("utf-8"))["services"]


def files_of(folder):
    return {path.stem: json.loads(path.read_text("utf-8")) for path in (folder / "deploy").iterdir()}


def state_of(folder):
    return [word for word in services_of(folder)["coordinator"]["command"] if word.startswith("--state")]


def run_setup(folder):
    """With folders where the container has volumes."""
    setup = services_of(folder)["setup"]
    for volume in setup["volumes"]:
        (folder / volume.split(":")[1].lstrip("/")).mkdir(parents=True, exist_ok=True)
    set_up(setup["entrypoint"][-1], folder)


def market_with(value=1, budget=1):
    return {"buyers": {"ann": {"budget": budget, "values": {"x": value, "y": 1}}, "bob": {"values": {"y": 2}}}}


def test_the_committed_deployment_is_the_output_for_the_example(write, tmp_path, monkeypatch):
    example, checkout = json.loads(EXAMPLE.read_text("utf-8")), source.ROOT
    hint = "run: fisher-market compose fisher_market/example.json --out ."
    elsewhere = write(example)
    assert (elsewhere / "docker-compose.yml").read_text() == (checkout / "docker-compose.yml").read_text(), hint
    assert files_of(elsewhere) == files_of(checkout), hint

    (tmp_path / "pyproject.toml").write_bytes((checkout / "pyproject.toml").read_bytes())
    monkeypatch.setattr(source, "ROOT", tmp_path)
    write(example, out=tmp_path)
    for name in ("Dockerfile", ".dockerignore", "docker-compose.yml"):
        assert (tmp_path / name).read_text() == (checkout / name).read_text(), hint


def test_an_installed_package_writes_all_that_its_image_is_built_from(tmp_path):
    def install(project, site):
        output(sys.executable, "-m", "pip", "install", *offline, "--target", site, project)
        found = Distribution.at(next(site.glob("*.dist-info")))
        code = {str(file): file.hash.value for file in found.files if file.parts[0] in source.PACKAGES}
        return found.version, [line for line in found.requires if "extra" not in line], code

    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-compile"
    site, out = tmp_path / "site", tmp_path / "out"
    installed = install(source.ROOT, site)
    output(sys.executable, "-m", "fisher_market", "compose", EXAMPLE, "--out", out, cwd=site)  # found there first
    shutil.rmtree(site)
    assert install(out / "source", tmp_path / "image") == installed
    assert (out / "Dockerfile").read_text() == (source.ROOT / "Dockerfile").read_text().replace("COPY .", "COPY source")
    assert "!source" in (out / ".dockerignore").read_text().splitlines()


@pytest.mark.parametrize("seed", range(9))
def test_each_value_goes_to_its_own_buyer_alone(write, seed):
    market, processes = random_document(seed), ["each", 1, 3][seed % 3]
    files = files_of(write(market, "--processes", processes))
    holders = {role: [file for name, file in files.items() if name.startswith(role)] for role in ("buyer", "good")}
    assert sorted(name for file in holders["buyer"] for name in file["buyers"]) == sorted(market["buyers"])
    assert sorted(name for file in holders["good"] for name in file["goods"]) == sorted(market["goods"])
    assert not any(file["buyers"] for file in holders["good"])
    assert files["coordinator"]["buyers"] == {
        name: {"budget": buyer.get("budget", 1), "values": {}} for name, buyer in market["buyers"].items()
    }
    assert "observer" not in files
    nodes = len(market["buyers"]) + len(market["goods"])
    assert len(files) - 1 == {"each": nodes, 1: 2, 3: min(3, nodes)}[processes]


@pytest.mark.parametrize("options", [[], ["--live"]])
def test_any_name_is_safe(write, options):
    market = {"buyers": {name: {"values": {name: 1}} for name in NAMES}}
    folder = write(market, "--processes", "each", *options)
    nodes = [name for name in services_of(folder) if name.startswith(("buyer", "good"))]
    assert len(nodes) == 2 * len(NAMES)
    assert all(re.fullmatch(r"[a-z][a-z0-9-]{0,61}[a-z0-9]", name) for name in nodes)
    assert set(re.findall(r"\$\{?(\w*)", (folder / "docker-compose.yml").read_text("ascii"))) == {
        f"FISHER_MARKET_{name}" for name in ("IMAGE", "BASE_IMAGE", "HOST", "PORT", "PAGE_PORT")
    }

    run_setup(folder)
    certified = [set(Identity.load(folder / "nodes" / name / "identity").details().tls_names) for name in nodes]
    assert certified == [{tls_name(role, [name])} for role in (Role.GOOD, Role.BUYER) for name in NAMES]
    checked = subprocess.run([*compose_tool(), "config", "--quiet"], cwd=folder, capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")


def test_any_change_gets_new_state_and_a_new_coordinator(write):
    variants = [
        (market_with(),),
        (market_with(value=1.0000001),),
        (market_with(budget=2),),
        (market_with(), "--method", "pr"),
        (market_with(), "--live"),
        (market_with(), "--processes", 2),
    ]
    states, hosts = set(), set()
    for variant in variants:
        folder = write(*variant)
        states.update(state_of(folder))
        hosts.add(services_of(folder)["coordinator"]["networks"]["market"]["aliases"][0])
    assert len(states) == len(hosts) == len(variants)
    assert state_of(write(market_with(), "--patience", 5)) == state_of(write(market_with()))


def test_options_reach_the_containers_that_need_them(write):
    services = services_of(folder := write(market_with(), "--method", "pr", "--reference", "--tol", 1e-8))
    assert "--tol=1e-08" in services["coordinator"]["command"]
    assert "--method=pr" in services["buyer-ann"]["command"]
    assert any(word.startswith("--reference=") for word in services["observer"]["command"])
    assert files_of(folder)["observer"]["buyers"]["bob"]["values"] == {"y": 2}


def test_a_live_market_takes_the_options_of_serve_and_no_other_market_does(write, tmp_path):
    options = ("--every", "1h30m", "--whole", "--keep", "90d", "--quiet-time", 0, "--allow-host", "market.example")
    services = services_of(write(market_with(), "--live", *options))
    command = services["coordinator"]["command"]
    given = serve_command.make_context("serve", command[command.index("serve") + 1 :], resilient_parsing=True).params
    assert [given[name] for name in Publishing._fields] == [timedelta(minutes=90), 0, True, timedelta(days=90)]
    assert "--allow-host=market.example" in services["observer"]["command"]
    refused = fisher_market("compose", EXAMPLE, "--out", tmp_path / "fixed", "--every", "1h")
    assert (refused.returncode, "--every is for a market that stays open" in refused.stderr) == (2, True)


def test_a_live_market_leaves_buyers_without_values_to_outside_agents(write):
    market = {"goods": {"x": {}, "y": {}}, "buyers": {"ann": {"budget": 3}, "bob": {"values": {"y": 1}}}}
    files = files_of(folder := write(market, "--live", "--goods-port", 9000))
    assert set(files) == {"coordinator", "good-x", "good-y", "buyer-bob"}
    assert files["buyer-bob"]["buyers"]["bob"]["values"] == {"y": 1}
    assert files["coordinator"]["buyers"]["ann"]["budget"] == 3
    assert services_of(folder)["good-y"]["ports"] == ["${FISHER_MARKET_HOST:-127.0.0.1}:9002:9002"]
    assert set(files_of(write({"goods": market["goods"], "buyers": {}}, "--live"))) == {
        "coordinator",
        "good-x",
        "good-y",
    }


def test_writing_again_removes_only_what_it_wrote(write):
    folder = write(market_with(), "--reference")
    (folder / "deploy/notes.json").write_text("{}")
    write({"buyers": {"cat": {"values": {"x": 1}}}})
    assert set(files_of(folder)) == {"coordinator", "good-x", "buyer-cat", "notes"}


@pytest.mark.parametrize("name", ["docker-compose.yml", "Dockerfile", "deploy/coordinator.json", "source/mine.py"])
def test_a_users_own_files_are_never_replaced(write, tmp_path, name):
    (own := tmp_path / "out" / name).parent.mkdir(parents=True)
    own.write_text("mine")
    with pytest.raises(InputError, match="was not written by `fisher-market compose`"):
        write(market_with())
    assert [path.read_text() for path in (tmp_path / "out").rglob("*") if path.is_file()] == ["mine"]


def test_what_docker_could_not_start_is_refused(write):
    with pytest.raises(InputError, match=r"1,002 containers .* --processes N"):
        write({"buyers": {f"b{index}": {"values": {"x": 1}} for index in range(1001)}}, "--processes", "each")
    with pytest.raises(InputError, match="need 3 ports"):
        write(market_with(), "--live", "--goods-port", 65534)


def test_setup_keeps_keys_until_the_market_or_the_authority_changes(write):
    folder = write(market_with())
    volume = folder / "nodes/buyer-ann"
    run_setup(folder)
    first = Identity.load(volume / "identity")
    run_setup(folder)
    assert Identity.load(volume / "identity") == first

    run_setup(write(market_with(value=7)))
    assert [json.loads(file.read_text())["buyers"]["ann"]["values"]["x"] for file in volume.glob("*.json")] == [7]
    assert Identity.load(volume / "identity").authority == first.authority

    (folder / "certs").rename(folder / "lost")
    run_setup(folder)
    authorities = {file.read_text() for file in (*folder.glob("nodes/*/*/ca.pem"), *folder.glob("certs/*/ca.pem"))}
    assert len(authorities) == 1
    assert first.authority.decode() not in authorities


def test_setup_refuses_an_edited_file_but_not_other_line_ends(write):
    file = (folder := write(market_with(value=7))) / "deploy/buyer-ann.json"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    run_setup(folder)
    file.write_bytes(file.read_bytes().replace(b"7", b"8"))
    with pytest.raises(InputError, match="run `fisher-market compose` again"):
        run_setup(folder)


def test_the_volume_of_a_deleted_buyer_is_emptied_and_stays_declared(write):
    run_setup(folder := write(market_with()))
    for _ in range(2):
        write({"buyers": {"ann": {"values": {"x": 1, "y": 1}}}})
        assert "buyer-bob" in yaml.safe_load((folder / "docker-compose.yml").read_text("utf-8"))["volumes"]
    (folder / "retired").mkdir()
    volume = (folder / "nodes/buyer-bob").rename(folder / "retired/buyer-bob")
    assert list(volume.rglob("key.pem"))
    run_setup(folder)
    assert list(volume.iterdir()) == []


def test_replacing_a_live_market_is_warned_of(processes, tmp_path):
    def warns(market, *options):
        done = fisher_market("compose", processes.file(market), "--out", tmp_path / "out", *options)
        return "without the\nterms that `set` and `remove` have changed" in done.stderr

    assert not warns(market_with(budget=5))
    assert not warns(market_with(), "--live")
    assert not warns(market_with(), "--live", "--patience", 9)
    assert warns(market_with(budget=2), "--live")
    assert warns(market_with(budget=2))


@pytest.mark.parametrize("options", [[], ["--live"]])
def test_each_container_gets_its_limits_tasks_and_reserves(write, options):
    goods = {"tape": {"supply": 1, "reserve": 2}, "cpu": {"supply": 9}, "gpu": {"supply": 4, "reserve": 0.5}}
    buyers = {
        "outside": {"budget": 1, "values": {}},
        "few": {"budget": 1, "max_units": 3, "max_each": {"gpu": 1}, "values": {"cpu": 1, "gpu": 2}},
        "job": {"budget": 2, "tasks": {"fast": {"value": 3, "needs": {"cpu": 2, "gpu": 1}}}},
        "mix": {"budget": 1, "shares": {"cpu": 3, "gpu": 1}},
    }
    files = files_of(write({"goods": goods, "buyers": buyers}, "--rule", "nash", *options))
    assert files["coordinator"]["goods"] == goods
    for name in ("few", "job", "mix"):
        assert files[f"buyer-{name}"]["buyers"] == {name: buyers[name]}
        assert files["coordinator"]["buyers"][name] == {"budget": buyers[name]["budget"], "values": {}}


@pytest.mark.parametrize("options", [[], ["--exact"]])
def test_buyers_share_their_rates_only_for_an_exact_finish(write, options):
    commands = {
        name: service.get("command", []) for name, service in services_of(write(market_with(), *options)).items()
    }
    assert ("--exact" in commands["coordinator"]) == bool(options)
    sharing = [name for name, command in commands.items() if "--share-rates" in command]
    assert sharing == ["buyer-ann", "buyer-bob"] * len(options)
