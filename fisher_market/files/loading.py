"""Loading a market from a file, with its budgets and supplies, and saying how it was read."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fisher_market.files.content import FilePath, errors_in, label_of
from fisher_market.files.formats import read_file
from fisher_market.files.options import Columns, Missing, Options, Scores
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.side_amounts import with_terms
from market_core.errors import InputError
from market_core.market import Market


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
    ranks: bool | None = None,
    scores: Scores | None = None,
    missing: Missing | None = None,
) -> Market:
    """Read a market file (JSON, YAML, TOML) or a table (CSV, TSV, xlsx, JSON, .npy, Matrix Market, Parquet).

    "-" is standard input. What is left out is worked out from the file. If the file is ambiguous, the InputError
    names the option to give. A lesser doubt goes into the market's `warnings()`, and from there into its results.

    budgets, supplies: a number for all, a sequence, a mapping by name, or the path of a two-column file.
    reserves, max_units, max_each: the same forms. A number for all leaves a higher reserve or a lower limit in
        place. The other forms replace the market's own figures for the goods or buyers that they name.
    columns: each column's role in order, as "buyer,good,value", or by header, as "buyer=Team,value=Speed".
    sep: the text between cells.
    layout: "rows" of buyer, good and value; a "matrix" with a row for each buyer; that matrix "transposed"; or
        a row of "choices" for each buyer, best first.
    header: whether the first row holds headers.
    names: whether a matrix's first column holds names.
    decimal: the decimal mark, "." or ",".
    skip: the number of lines above the table.
    sheet: the name of the workbook's sheet.
    encoding: the text's encoding, such as "cp1252".
    format: "json", "yaml", "toml", "csv" or "xlsx".
    allow_empty: accept a market without buyers.
    ranks: whether the numbers are ranks, of which 1 is best. They become Borda points, or those that `scores` gives.
    scores: the value of each worded answer, as {"yes": 2, "maybe": 1, "no": 0}.
    missing: the words that stand for an empty cell, as "NA" or ["NA", "?"].
    """
    options = Options(
        columns, sep, layout, header, names, decimal, skip, sheet, encoding, format, ranks, scores, missing
    )
    terms = {
        "budgets": budgets,
        "supplies": supplies,
        "reserves": reserves,
        "max_units": max_units,
        "max_each": max_each,
    }
    return logged(read_market(source, terms, options, allow_empty))


def logged(parsed: ParsedMarket) -> Market:
    """A program's user sees the note only if it holds a guess or a doubt, or if they ask for the log."""
    if parsed.note or parsed.doubts:
        import logging

        level = logging.WARNING if parsed.guessed or parsed.doubts else logging.INFO
        logging.getLogger("fisher_market").log(level, "%s", " ".join([parsed.note, *parsed.doubts]).strip())
    return parsed.market


def read_market(source: FilePath, terms: Mapping[str, Any], options: Options, allow_empty: bool) -> ParsedMarket:
    """The market, and a note on how it was read."""
    if sum(isinstance(path, str | os.PathLike) and os.fspath(path) == "-" for path in (source, *terms.values())) > 1:
        raise InputError("only one file can come from standard input")
    with errors_in(source):
        parsed = read_file(source, options)
        if not parsed.market.buyers and not allow_empty:
            raise InputError("the market has no buyers")
    return with_terms(introduced(parsed, label_of(source), terms), terms, options)


def introduced(parsed: ParsedMarket, label: str, terms: Mapping[str, Any]) -> ParsedMarket:
    """The market with its reader's note as whole sentences, and with the doubts that its results are to repeat."""
    found = {"budgets": parsed.has_budgets, "supplies": parsed.has_supplies}
    lacking = " or ".join(what for what in found if not found[what] and terms.get(what) is None)
    defaults = f" Found no {lacking}, so each is 1." if lacking else ""
    note = f"Read {label} as {parsed.note}{defaults}" if parsed.note else ""
    return replace(parsed, market=replace(parsed.market, doubts=parsed.doubts), note=note)
