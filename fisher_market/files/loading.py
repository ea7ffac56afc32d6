"""Reading a market from a file: works out the format and hands over. Each reader is imported when it is needed."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fisher_market.files.content import FilePath, Text, errors_in, label_of, open_content
from fisher_market.files.document import read_pieces
from fisher_market.files.limits import MOST_NESTING, too_deep
from fisher_market.files.options import Columns, Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.side_amounts import with_terms
from market_core.errors import InputError
from market_core.market import Market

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


def load_market(
    source: FilePath,
    *,
    budgets: Any = None,
    supplies: Any = None,
    reserves: Any = None,
    max_units: Any = None,
    max_each: Any = None,
    columns: Columns | None = None,
    sep: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    names: bool | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
    allow_empty: bool = False,
) -> Market:
    """Read a market file (JSON, YAML, TOML) or a table (CSV, TSV, xlsx). "-" is standard input.

    What is left out is worked out from the file. If the file is ambiguous, the InputError names the option to give.

    budgets, supplies: a number for all, a sequence, a mapping by name, or the path of a two-column file.
    reserves, max_units, max_each: the same forms. A number for all leaves a higher reserve or a lower limit in
        place. The other forms replace the market's own figures for the goods or buyers that they name.
    columns: each column's role in order, as "buyer,good,value", or by header, as "buyer=Team,value=Speed".
    sep: the text between cells.
    layout: "rows" of buyer, good and value; a "matrix" with a row for each buyer; or that matrix "transposed".
    header: whether the first row holds headers.
    names: whether a matrix's first column holds names.
    decimal: the decimal mark, "." or ",".
    skip: the number of lines above the table.
    sheet: the name of the workbook's sheet.
    encoding: the text's encoding, such as "cp1252".
    format: "json", "yaml", "toml", "csv" or "xlsx".
    allow_empty: accept a market without buyers.
    """
    options = Options(columns, sep, layout, header, names, decimal, skip, sheet, encoding, format)
    terms = {
        "budgets": budgets,
        "supplies": supplies,
        "reserves": reserves,
        "max_units": max_units,
        "max_each": max_each,
    }
    return logged(read_market(source, terms, options, allow_empty))


def logged(parsed: ParsedMarket) -> Market:
    """A program's user sees the note only if it holds a guess, or if they ask for the log."""
    if parsed.note:
        import logging

        logging.getLogger("fisher_market").log(logging.WARNING if parsed.guessed else logging.INFO, "%s", parsed.note)
    return parsed.market


def read_market(source: FilePath, terms: Mapping[str, Any], options: Options, allow_empty: bool) -> ParsedMarket:
    """The market, and a note on how it was read."""
    if sum(isinstance(path, str | os.PathLike) and os.fspath(path) == "-" for path in (source, *terms.values())) > 1:
        raise InputError("only one file can come from standard input")
    with errors_in(source):
        parsed = _read(source, options)
        if not parsed.market.buyers and not allow_empty:
            raise InputError("the market has no buyers")
    if parsed.note:
        found = {"budgets": parsed.has_budgets, "supplies": parsed.has_supplies}
        lacking = " or ".join(what for what in found if not found[what] and terms.get(what) is None)
        defaults = f" Found no {lacking}, so each is 1." if lacking else ""
        parsed = replace(
            parsed, note=" ".join([f"Read {label_of(source)} as {parsed.note}.{defaults}", *parsed.doubts])
        )
    return with_terms(parsed, terms, options)


def format_by_suffix(path: FilePath) -> str | None:
    return _SUFFIXES.get(Path(path).suffix.lower())


def _read(source: FilePath, options: Options) -> ParsedMarket:
    content = open_content(source, options.encoding)
    if isinstance(content, Text):
        syntax = options.format or format_by_suffix(source) or _format_by_opening(content, options)
        if options.format == "xlsx":
            raise InputError("this is text, not an xlsx workbook")
        if syntax in ("json", "yaml", "toml"):
            if unusable := options.for_tables():
                raise InputError(f"{unusable[0]} is for tables, and this is a market file in {syntax.upper()}")
            parsed = read_pieces(_pieces(content.whole(), syntax))
            return (
                replace(parsed, note=f"{syntax.upper()}, {content.remark}", guessed=True) if content.guessed else parsed
            )
    from fisher_market.files.tables.reading import read_table

    return read_table(content, options)


def _format_by_opening(text: Text, options: Options) -> str:
    start = text.start()
    matching = (syntax for syntax, opening in _OPENINGS if re.search(opening, start))
    return "csv" if options.for_tables() else next(matching, "csv")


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
