"""Write docs/reference from the docstrings and the command line's help. With --check, only say whether it is current.

The pages are kept in the repository, so that they can be read there as well as on the site.
"""

import dataclasses
import enum
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import click

import fisher_market
import fisher_market.testing
from fisher_market.cli import _cli

FOLDER = Path(__file__).resolve().parent.parent / "docs/reference"
_NOTICE = "<!-- Written by `make reference`. Change the docstrings or the help, and not this page. -->"
_ORDER = ("solve", "run", "as_market", "load_market", "save_market", "Market", "Result", "Status", "Fairness", "Agent")
# For the library's own use, or too low in level to be of help.
_UNLISTED = {
    *("Result.assemble", "Result.of_bids", "Result.bounds", "Result.unit_goods", "Result.units", "Outcome.of"),
    *("Market.bounds", "Market.segment_goods", "Market.values", "Market.caps", "Market.max_each", "Market.tasks"),
}


def python_page() -> Iterator[str]:
    yield "# Python API"
    yield "Import these names from `fisher_market`, and `TrialMarket` from `fisher_market.testing`."
    names = dict.fromkeys((*_ORDER, *fisher_market.__all__))
    for thing in (*(getattr(fisher_market, name) for name in names), fisher_market.testing.TrialMarket):
        yield f"## {thing.__name__}"
        if inspect.isfunction(thing) or (not dataclasses.is_dataclass(thing) and "__init__" in vars(thing)):
            yield from _call(thing.__name__, thing)
        yield _prose(thing)
        if inspect.isclass(thing):
            yield from _attributes(thing)
            yield from _methods(thing)


def _call(name: str, function: Any) -> Iterator[str]:
    if inspect.isclass(function) and issubclass(function, enum.Enum):
        return
    signature = inspect.signature(function)
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    call = f"{name}{inspect.Signature(bare)}"
    yield "```py\n" + textwrap.fill(call, 100, subsequent_indent="    ", break_on_hyphens=False) + "\n```"


def _prose(thing: Any) -> str:
    """Lines such as "sep: the text between cells" become a list."""
    return re.sub(r"(?m)^(\w+(?:, \w+)*): ", lambda found: f"- `{found[1]}`: ", inspect.getdoc(thing) or "")


def _attributes(kind: type) -> Iterator[str]:
    """Each is described by the comment at the end of its line."""
    rows = []
    for owner in reversed([owner for owner in kind.__mro__ if owner.__module__ not in ("builtins", "enum")]):
        for name, comment in re.findall(r"(?m)^    ([A-Za-z]\w*)(?::| =) .*?(?:  # (.*))?$", _fields_source(owner)):
            if f"{kind.__name__}.{name}" not in _UNLISTED:
                rows.append(f"| `{name}` | {_sentence(comment, f'{kind.__name__}.{name}')} |")
    for name, member in vars(kind).items():
        if isinstance(member, property | cached_property) and not name.startswith("_"):
            rows.append(f"| `{name}` | {_sentence(' '.join(_prose(member).split()), f'{kind.__name__}.{name}')} |")
    if rows:
        yield "\n".join(["| Attribute | Meaning |", "|---|---|", *rows])


def _fields_source(owner: type) -> str:
    return re.sub(r'(?s)""".*?"""', "", inspect.getsource(owner))


def _sentence(text: str, name: str) -> str:
    if not text:
        sys.exit(f"{name} has no description")
    return (text[0].upper() + text[1:] if text[0].isascii() else text).removesuffix(".").replace("|", r"\|")


def _methods(kind: type) -> Iterator[str]:
    for name in vars(kind):
        title, method = f"{kind.__name__}.{name}", getattr(kind, name, None)
        if (
            not name.startswith("_")
            and title not in _UNLISTED
            and (inspect.isfunction(method) or inspect.ismethod(method))
        ):
            yield f"### {title}"
            yield from _call(name, method)
            yield _prose(method) or sys.exit(f"{title} has no docstring")


def command_line_page() -> Iterator[str]:
    yield "# Command line"
    root = click.Context(_cli, info_name="fisher-market", terminal_width=110, help_option_names=["-h", "--help"])
    yield f"```text\n{root.get_help()}\n```"
    for name in _cli.list_commands(root):
        own, shared = _help_of(name, root)
        yield f"## {name}"
        yield f"```text\n{own}\n```"
        if shared:
            others = "" if "--max-units" in shared else ", except for `--max-units` and `--max-each`"
            yield f"It also takes the [options for reading a market](#options-for-reading-a-market){others}."
    yield "## Options for reading a market"
    yield "[Files](../files.md) explains these."
    yield f"```text\n{_help_of('solve', root)[1]}\n```"


def _help_of(name: str, root: click.Context) -> tuple[str, str]:
    """A command's own help, and the sections that it shares with others."""
    command = _cli.get_command(root, name)
    assert command is not None
    own, title, rest = click.Context(command, root, name).get_help().partition("Budgets, supplies and limits:")
    return own.rstrip(), title + rest


def main() -> None:
    for name, page in (("python.md", python_page), ("command-line.md", command_line_page)):
        path, text = FOLDER / name, "\n\n".join([_NOTICE, *page()]) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text, "utf-8")
        elif path.read_text("utf-8") != text:
            sys.exit(f"{path} is out of date: run `make reference`")


if __name__ == "__main__":
    main()
