"""DataFrames: a matrix, or rows of buyer, good and value, under the same headers as a file's. NaN is a blank."""

from dataclasses import replace
from typing import Any

import numpy as np

from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.parts import name_of, number_of
from fisher_market.files.tables.headers import (
    BUYER_TERMS,
    FLAGS,
    GOOD_TERMS,
    could_be_budget,
    explicit_role_of,
    is_label,
    role_of,
)
from fisher_market.files.tables.layout import Outline, row_roles
from fisher_market.files.tables.rows import Named, market_of_rows, market_of_segments
from market_core.arrays import Floats
from market_core.errors import InputError


def read_frame(frame: Any) -> ParsedMarket:
    if frame.columns.nlevels > 1:
        raise InputError("the DataFrame has several levels of columns, but needs one")
    if frame.index.nlevels > 1 or (role_of(name_of(frame.index.name)) and _has_role(frame, "value")):
        frame = frame.reset_index(allow_duplicates=True)
    header = [name_of(label) for label in frame.columns]
    columns = [column for _, column in frame.items()]
    text = [position for position, column in enumerate(columns) if _holds_text(column)]
    cells = {position: list(map(name_of, column.iloc[:100])) for position, column in enumerate(columns[:100])}
    is_unnamed = header == ["0", "1", "2"]
    try:
        roles = (
            row_roles(Outline(None if is_unnamed else header, cells, text, {}), None) if len(columns) <= 100 else None
        )
    except InputError as error:
        cause = str(error).split("; ")[0].split("? ")[0]
        *others, last = dict.fromkeys(("buyer", "good", "value", "cap", "budget", *GOOD_TERMS, *BUYER_TERMS))
        raise InputError(f"DataFrame: {cause}. Keep only columns named {', '.join(others)} or {last}") from None
    if roles is None:
        return _matrix(frame, header, columns, text)
    amounts = {
        role: _numbers(columns[position], role) for role, position in roles.items() if role not in ("buyer", "good")
    }
    buyers, goods = _named(columns[roles["buyer"]]), _named(columns[roles["good"]])
    return market_of_rows(buyers, goods, amounts, lambda index: f"row {name_of(frame.index[index])!r}")


def _matrix(frame: Any, header: list[str], columns: list[Any], text: list[int]) -> ParsedMarket:
    roles = [role_of(title) for title in header]
    names_at = _names_column(frame, header, text)
    labels = frame.index if names_at is None else columns[names_at]
    buyers = ["" if blank else name_of(label) for label, blank in zip(labels, labels.isna(), strict=True)]
    supply_rows = [row for row, name in enumerate(buyers) if name.casefold() in ("supply", "supplies")][:1]
    if not supply_rows and buyers and role_of(buyers[-1]) == "supply":
        supply_rows = [len(buyers) - 1]
    kept = np.ones(len(buyers), dtype=bool)
    kept[supply_rows] = False
    terms: dict[str, Floats] = {}
    supplies: list[float] = []
    goods, owners, values = [], [np.zeros(0, dtype=np.intp)], [np.zeros(0)]
    for position, (title, role) in enumerate(zip(header, roles, strict=True)):
        if position == names_at:
            continue
        if role in BUYER_TERMS:
            if role in terms:
                raise InputError(f"the DataFrame has a second {role} column, {title!r}")
            terms[role] = _numbers(columns[position], role)[kept]
            continue
        numbers = _numbers(columns[position], "value")
        goods.append(title)
        supplies.extend(numbers[supply_rows])
        numbers = numbers[kept]
        owners.append(np.flatnonzero((numbers != 0) & ~np.isnan(numbers)))
        values.append(numbers[owners[-1]])
    if supply_rows:
        terms["supply"] = np.array(supplies)
        del buyers[supply_rows[0]]
    wanted = np.repeat(np.arange(len(goods)), np.array([len(own) for own in owners[1:]], dtype=np.intp))
    doubts = [*_doubts(goods, "column", "good"), *_doubts(buyers, "row", "buyer")]
    segments = (np.concatenate(owners), wanted, np.concatenate(values))
    parsed = market_of_segments(buyers, goods, segments, terms, doubts=doubts)
    if "budget" not in terms and (doubtful := next(filter(could_be_budget, goods), None)):
        doubts.append(f"Took the column {doubtful!r} as a good; if it holds the budgets, call it 'budget'.")
    return replace(parsed, note=" ".join(doubts), guessed=bool(doubts))


def _doubts(names: list[str], line: str, kind: str) -> list[str]:
    return [
        f"Took the {line} {name!r} as a {kind}; if it is not one, take it out of the DataFrame "
        f"and pass it as {'reserves' if role == 'reserve' else role}=."
        for name in names
        if (role := explicit_role_of(name))
    ]


def _names_column(frame: Any, header: list[str], text: list[int]) -> int | None:
    """The column of buyers' names, where the index only counts rows."""
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        return None
    headed = [position for position, title in enumerate(header) if role_of(title) == "buyer" or is_label(title)]
    if 0 in text or 0 in headed:
        return 0
    return next((position for position in headed if position in text), None)


def _has_role(frame: Any, role: str) -> bool:
    return any(role_of(name_of(label)) == role for label in frame.columns)


def _holds_text(column: Any) -> bool:
    return column.dtype.kind not in "biuf" and any(isinstance(cell, str) for cell in column.iloc[:100])


def _named(column: Any) -> Named:
    positions, labels = column.factorize()
    return [name_of(label) for label in labels], np.asarray(positions, dtype=np.intp)


def _numbers(column: Any, what: str) -> Floats:
    if column.dtype.kind in "biuf":
        numbers: Floats = column.astype("float64").to_numpy(dtype=np.float64, na_value=np.nan)
        return numbers
    numbers = np.full(len(column), np.nan)
    for index, ((row, cell), blank) in enumerate(zip(column.items(), column.isna(), strict=True)):
        if what in FLAGS and isinstance(cell, bool | np.bool_):
            numbers[index] = cell
        elif not blank:
            numbers[index] = number_of(cell, f"{what} in row {name_of(row)!r}, column {name_of(column.name)!r}")
    return numbers
