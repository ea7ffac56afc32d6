"""Working out a file's format, and handing it to its reader. Each reader is imported when it is needed."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from fisher_market.files.content import NPY, PARQUET, FilePath, Text, open_content
from fisher_market.files.document import MARKET_KEYS, read_pieces
from fisher_market.files.foreign import refuse_foreign_text
from fisher_market.files.limits import MOST_NESTING, too_deep
from fisher_market.files.options import FOR_ANY_TABLE, Options
from fisher_market.files.parsed_market import ParsedMarket
from market_core.errors import InputError

_SUFFIXES = {
    ".json": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".toml": "toml",
    ".csv": "csv",
    ".tsv": "csv",
    ".xlsx": "xlsx",
    ".xlsm": "xlsx",
}
_SECTION = r"""["']?(?:format|goods|buyers)["']?"""
_LONG_DOTTED_KEY = rf"""(?:\.[ \t]*(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*){{{MOST_NESTING}}}"""
_OPENINGS = (
    ("json", r"\A\s*(?:\{|\[\s*[\[{\d])"),
    ("toml", rf"(?m)^[ \t]*(?:\[[ \t]*{_SECTION}[ \t]*[.\]]|{_SECTION}(?:\.[^=\n,]+)?[ \t]*=)"),
    ("yaml", rf"(?m)\A(?:---\s|%YAML)|^ *{_SECTION} *:\s"),
)


def format_by_suffix(path: FilePath) -> str | None:
    return _SUFFIXES.get(Path(path).suffix.lower())


def read_file(source: FilePath, options: Options) -> ParsedMarket:
    content = open_content(source, options.encoding)
    if not isinstance(content, Text):
        return _read_binary(content, options)
    start = content.start()
    if options.format is None and options.skip is None and format_by_suffix(source) is None:
        refuse_foreign_text(start)
    try:
        return _read_text(content, options.format or format_by_suffix(source), options)
    except InputError:
        refuse_foreign_text(start)  # which explains more than whatever it broke
        raise


def _read_text(content: Text, syntax: str | None, options: Options) -> ParsedMarket:
    if options.format == "xlsx":
        raise InputError("this is text, not an xlsx workbook")
    if content.start().startswith("%%MatrixMarket"):
        from fisher_market.files.tables.arrays import matrix_market_array, read_array

        return read_array(matrix_market_array(content.whole()), options, first=1)
    syntax = syntax or _format_by_opening(content, options)
    if syntax in ("json", "yaml", "toml"):
        parsed = _read_document(content.whole(), syntax, options)
        if content.guessed:
            return replace(parsed, note=f"{syntax.upper()}, {content.remark}. {parsed.note}".strip(), guessed=True)
        return parsed
    if options.sheet is not None:
        raise InputError("--sheet is for workbooks, and this is text")
    from fisher_market.files.tables.delimited import delimited_grid
    from fisher_market.files.tables.reading import read_table

    return read_table(delimited_grid(content, options.sep, options.skip or 0), options)


def _read_binary(content: bytes, options: Options) -> ParsedMarket:
    from fisher_market.files.objects import read_object
    from fisher_market.files.tables.arrays import npy_array
    from fisher_market.files.tables.frames import parquet_grid
    from fisher_market.files.tables.reading import read_table

    if content.startswith(NPY):
        return read_object(npy_array(content), options)
    if content.startswith(PARQUET):
        options.refuse_for("a Parquet file", *FOR_ANY_TABLE)
        return read_table(parquet_grid(content), options)
    from fisher_market.files.tables.workbook import workbook_grid

    return read_table(workbook_grid(content, options.sheet, options.skip or 0), options)


def _read_document(text: str, syntax: str, options: Options) -> ParsedMarket:
    pieces = iter(_pieces(text, syntax))
    first = next(pieces)
    if not _is_plain_data(first):
        options.refuse_for(f"a market file in {syntax.upper()}")
        del text  # so that a large file is let go with its last piece, before the market is built
        return read_pieces(chain([first], pieces))
    from fisher_market.files.json_syntax import parse_json
    from fisher_market.files.objects import read_object

    return read_object(first if next(pieces, None) is None else parse_json(text), options)


def _is_plain_data(document: Any) -> bool:
    """Whether this is a table in lists and mappings, and not a market file, even one with a misspelled key."""
    if isinstance(document, list):
        return bool(document) and isinstance(document[0], list | dict)
    if not isinstance(document, dict) or not any(document.values()) or not set(document).isdisjoint(MARKET_KEYS):
        return False
    return "valuations" in document or all(
        isinstance(own, list) or (isinstance(own, dict) and dict not in map(type, own.values()))
        for own in document.values()
    )


def _format_by_opening(text: Text, options: Options) -> str:
    start = text.start()
    matching = (syntax for syntax, opening in _OPENINGS if re.search(opening, start))
    return "csv" if options.for_tables("ranks", "scores", "missing") else next(matching, "csv")


def _pieces(text: str, syntax: str) -> Iterable[Any]:
    if syntax == "json":
        from fisher_market.files.json_syntax import json_pieces

        return json_pieces(text)
    if syntax == "yaml":
        from fisher_market.files.yaml_syntax import parse_yaml

        return [parse_yaml(text)]
    import tomllib

    if re.search(_LONG_DOTTED_KEY, text):  # tomllib's time grows with the square of its length
        raise too_deep()
    try:
        return [tomllib.loads(re.sub("\r\n?", "\n", text))]
    except ValueError as error:
        raise InputError(
            f"not valid TOML: {error}".replace("Cannot overwrite a value", "a key appears twice")
        ) from None
    except RecursionError:
        raise too_deep() from None
