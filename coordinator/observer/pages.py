"""Fills the pages' templates. A page holds its own style and scripts, and its policy allows nothing else."""

import base64
import functools
import hashlib
from importlib import resources
from typing import Any

import jinja2

from coordinator.observer import wording

_SCRIPTS = {
    "report": ("data", "lists", "reasons", "buyers", "timetable", "goods", "report"),
    "live": ("live",),
}


def render(page: str, has_charts: bool = True, **content: Any) -> str:
    """`page` is "report" or "live". Everything in `content` is escaped."""
    template = _templates().get_template(f"{page}.html")
    style, script = _style(page, has_charts), _script(page, has_charts)
    return template.render(content, style=style, script=script, policy=policy(page, has_charts), has_charts=has_charts)


@functools.cache
def policy(page: str, has_charts: bool = True) -> str:
    """The Content-Security-Policy."""
    script, style = _digest(_script(page, has_charts)), _digest(_style(page, has_charts))
    sources = f"script-src {script}; style-src {style}; img-src data:"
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
    for words in (wording.plural, wording.measure, wording.printable, wording.amount):
        templates.filters[words.__name__] = words
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


@functools.cache
def _script(page: str, has_charts: bool) -> str:
    charts = [_uplot(), _asset("charts.js")] if has_charts else []
    return "\n".join([_asset("element.js"), *charts, *(_asset(f"{name}.js") for name in _SCRIPTS[page])])


@functools.cache
def _style(page: str, has_charts: bool) -> str:
    charts = [_asset("uplot/uPlot.min.css"), _asset("charts.css")] if has_charts else []
    own = [_asset("report.css"), _asset("timetable.css")] if page == "report" else [_asset("live.css")]
    return "\n".join([_asset("style.css"), *charts, *own])


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _uplot() -> str:
    """With its licence, since a page that is passed on is a copy of it."""
    return f"/*\n{_asset('uplot/LICENSE')}*/\n{_asset('uplot/uPlot.iife.js')}"


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
