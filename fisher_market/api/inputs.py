"""Whatever a Python caller holds, as a market."""

import math
import os
from dataclasses import replace
from numbers import Real
from typing import Any

from fisher_market.files.loading import introduced, logged, read_market
from fisher_market.files.options import Columns, Missing, Options, Scores
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.side_amounts import with_terms
from fisher_market.files.tables.doubts import in_python
from market_core.errors import InputError
from market_core.market import Market


def as_market(
    values: Any,
    budgets: Any = None,
    supplies: Any = None,
    *,
    reserves: Any = None,
    max_units: Any = None,
    max_each: Any = None,
    columns: Columns | None = None,
    layout: str | None = None,
    names: bool | None = None,
    ranks: bool | None = None,
    scores: Scores | None = None,
    missing: Missing | None = None,
) -> Market:
    """A market from a Market, a path, a matrix (dense, sparse or nested lists), dicts, or a pandas, polars or
    Arrow table.

    `budgets` and `supplies` are each a number for all, a sequence, a dict or Series by name, or a path.
    So are `reserves`, `max_units` and `max_each`, where a number for all leaves a higher reserve or a lower limit
    in place. The other keywords say how to read a table, as they do for `load_market`.
    """
    terms = {
        "budgets": budgets,
        "supplies": supplies,
        "reserves": reserves,
        "max_units": max_units,
        "max_each": max_each,
    }
    options = Options(columns, layout=layout, names=names, ranks=ranks, scores=scores, missing=missing)
    if isinstance(values, str | os.PathLike):
        return logged(read_market(values, terms, options, allow_empty=False))
    if not isinstance(values, Market):
        parsed = _read(values, options, terms)
    elif unusable := options.for_tables():
        raise InputError(f"{unusable[0].removeprefix('--')} is for tables, and this is already a Market")
    else:
        parsed = ParsedMarket(values)
    if not parsed.market.buyers:
        raise InputError("the market has no buyers")
    return logged(with_terms(parsed, terms, options))


def positive(name: str, number: object) -> float:
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise InputError(f"{name} must be a positive number, not {number!r}")
    return float(number)


def _read(values: Any, options: Options, terms: dict[str, Any]) -> ParsedMarket:
    from fisher_market.files.objects import read_object

    try:
        parsed = read_object(values, options)
    except InputError as error:
        raise InputError(in_python(str(error))) from None
    parsed = replace(parsed, note=in_python(parsed.note), doubts=tuple(map(in_python, parsed.doubts)))
    return introduced(parsed, f"the {type(values).__name__}", terms)
