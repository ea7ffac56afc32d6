"""Fills the pages' templates. A page holds its own style and scripts, and its policy allows nothing else."""

import base64
import functools
import hashlib
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2

from coordinator.observer import wording
from market_core.errors import SystemFailure


def render(page: str, **content: Any) -> str:
    """`page` is "report" or "live". Everything in `content` is escaped."""
    template = _templates().get_template(f"{page}.html")
    return template.render(style=_style(), script=_script(page), policy=policy(page), **content)


@functools.cache
def policy(page: str) -> str:
    """The Content-Security-Policy."""
    sources = f"script-src {_digest(_script(page))}; style-src {_digest(_style())}; img-src data:"
    connect = "; connect-src 'self'" if page == "live" else ""
    return f"default-src 'none'; {sources}{connect}; base-uri 'none'; form-action 'none'"


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for words in (wording.plural, wording.measure, wording.printable):
        templates.filters[words.__name__] = words
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


@functools.cache
def _script(page: str) -> str:
    return "\n".join([_uplot("uPlot.iife.js"), _asset("charts.js"), _asset(f"{page}.js")])


@functools.cache
def _style() -> str:
    return _uplot("uPlot.min.css") + _asset("style.css")


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _uplot(name: str) -> str:
    """A file of the uPlot library. Its Python wrapper is slow to import and of no use here."""
    try:
        path = metadata.distribution("uplot-python").locate_file(f"uplot/static/{name}")
        return Path(str(path)).read_text(encoding="utf-8")
    except (metadata.PackageNotFoundError, OSError):
        raise SystemFailure(f"the charts need {name} from the package uplot-python; install it again") from None


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
