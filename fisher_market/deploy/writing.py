"""Writes a deployment's folder: docker-compose.yml, each container's file in deploy/, and what builds the image."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jinja2

from coordinator.membership.terms import Terms
from fisher_market.api.running import message_bytes
from fisher_market.deploy import source
from fisher_market.deploy.config_digest import config_digest
from fisher_market.deploy.earlier import Earlier
from fisher_market.deploy.services import SERVICE_NAME, node_services
from fisher_market.files import save_market
from fisher_market.files.atomic import unwritable, write_files
from fisher_market.launch.packing import Processes
from market_core.errors import InputError
from market_core.market import Market
from market_wire import limits

_BASE_IMAGE = "python:3.11-slim"
_SIGNATURE = b"# Written by `fisher-market compose`"
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("fisher_market.deploy"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


@dataclass(frozen=True)
class Plan:
    method: str
    processes: Processes
    reference: bool  # the observer gets the whole market
    live: bool
    goods_port: int  # live: the first of the ports on which goods are published
    round_options: Sequence[str]  # for the coordinator's command line
    exact: bool = False  # the buyers share their rates
    allowed_hosts: Sequence[str] = ()  # for the live page


class Written(NamedTuple):
    containers: int  # that stay up
    replaces_a_live_market: bool


def write_deployment(market: Market, plan: Plan, out: Path) -> Written:
    goods, buyers = node_services(market, plan.processes, plan.live)
    if plan.live and plan.goods_port + len(goods) > 65535:
        raise InputError(
            f"the goods need {len(goods) + 1:,} ports, which do not fit from {plan.goods_port} on; "
            "choose a lower --goods-port"
        )
    known = {"coordinator": Terms.of(market).market(market.buyers), **dict(goods + buyers)}
    if plan.reference:
        known["observer"] = market
    files = {service: _file_content(part) for service, part in known.items()}
    version, dependencies = source.version_and_dependencies()
    digest, message_mib = config_digest(files), message_bytes(market, plan.exact) >> 20

    run = f"{digest}-{plan.method}{'-live' if plan.live else ''}"
    earlier, with_volumes = Earlier.in_folder(out), ["coordinator", "observer", *dict(goods + buyers)]

    in_checkout = out.resolve() == source.ROOT  # where the code already lies
    texts = {
        "docker-compose.yml": _render(
            "docker-compose.yml",
            version=version,
            digest=digest,
            run=run,
            goods=[service.name for service in goods],
            buyers=[service.name for service in buyers],
            with_volumes=with_volumes,
            retired=sorted(set(earlier.volumes).difference(with_volumes)),
            shared_options=[f"--message-limit={message_mib}"] if message_mib << 20 > limits.MESSAGE_BYTES else [],
            **vars(plan) | {"round_options": list(plan.round_options)},
        ),
        "Dockerfile": _render("Dockerfile", source="." if in_checkout else "source"),
        ".dockerignore": _render(
            "dockerignore", included=["pyproject.toml", "README.md", *source.PACKAGES] if in_checkout else ["source"]
        ),
    }
    if not in_checkout:
        texts["source/pyproject.toml"] = _render(
            "pyproject.toml",
            version=version,
            dependencies=json.dumps(dependencies),
            packages=json.dumps(source.PACKAGES),
        )
    try:
        _replace(out, texts, files, with_source=not in_checkout)
    except OSError as error:
        raise unwritable(Path(error.filename or out), error) from None
    return Written(len(with_volumes), earlier.live_state not in (None, run))


def _replace(out: Path, texts: Mapping[str, str], files: Mapping[str, bytes], with_source: bool) -> None:
    """Only what an earlier `compose` wrote is replaced or removed."""
    earlier = [path for path in (out / "deploy").glob("*.json") if SERVICE_NAME.fullmatch(path.stem)]
    signed_by = {out / name: out / name for name in texts} | dict.fromkeys(earlier, out / "docker-compose.yml")
    if with_source:
        signed_by[out / "source"] = out / "source/pyproject.toml"
    for path, witness in signed_by.items():
        if path.exists() and not (witness.is_file() and witness.read_bytes().startswith(_SIGNATURE)):
            raise InputError(f"{path} was not written by `fisher-market compose`; move it, or choose another --out")

    contents = {out / name: [text] for name, text in texts.items()}
    contents |= {out / "deploy" / f"{service}.json": [content.decode()] for service, content in files.items()}
    for folder in {path.parent for path in contents}:
        folder.mkdir(parents=True, exist_ok=True)
    write_files(contents)
    for stale in set(earlier).difference(contents):
        stale.unlink()
    if with_source:
        source.copy_packages(out / "source")


def _file_content(market: Market) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        save_market(market, path := Path(folder, "market.json"))
        return path.read_bytes()


def _render(name: str, **values: object) -> str:
    return _TEMPLATES.get_template(f"{name}.jinja").render(base_image=_BASE_IMAGE, **values)
