"""Deciding what each column of a matrix is: names, a term such as the budget, or values."""

import re
import shlex
from dataclasses import dataclass

from fisher_market.files.options import Options
from fisher_market.files.tables.headers import (
    BUYER_TERMS,
    EXPLICIT,
    GOOD_TERMS,
    SKIP,
    could_be_budget,
    explicit_role_of,
    is_label,
    role_of,
)
from fisher_market.files.tables.layout import Outline, check_not_numbered_rows, has_leading_zero, is_run, is_whole
from fisher_market.files.tables.numbers import is_blank, is_missing, is_number
from market_core.errors import InputError, suggestion

_NO_GOOD = re.compile(r"(?i)(?:.*[ _])?id|buyer|good|cap|year|date|timestamp|average|mean")


@dataclass(frozen=True)
class Axes:
    """What a matrix's rows and columns stand for."""

    row: str
    column: str
    row_terms: tuple[str, ...]  # each has a column
    column_term: str  # has a row, as has each explicit term that is not among `row_terms`
    other_layout: str

    def doubt(self, name: str, column: int | None = None) -> str:
        """Why a column of values, or else a row, may be something else, or nothing if its name suggests no more."""
        if not (role := explicit_role_of(name)):
            return ""
        line, kind = ("row", self.row) if column is None else ("column", self.column)
        which = shlex.quote(name) if column is None else column + 1
        layout = "" if (role in self.row_terms) == (column is not None) else f"--layout {self.other_layout} "
        return (
            f"Took the {line} {name!r} as a {kind}; give {layout}--columns {role}={which} if it holds each "
            f"{'good' if role in GOOD_TERMS else 'buyer'}'s {role}, or --columns value={which} if it is a {kind}."
        )


UPRIGHT = Axes("buyer", "good", BUYER_TERMS, "supply", "transposed")
TRANSPOSED = Axes("good", "buyer", GOOD_TERMS, "budget", "matrix")


@dataclass(frozen=True)
class MatrixLayout:
    axes: Axes
    names: int | None
    terms: dict[str, int]
    values: dict[int, str]  # each column of values, and its name
    skipped: list[int]
    is_told: bool  # whether --layout says that every row and column is what it seems
    given_rows: dict[str, str]  # the roles that --columns gives to rows, by name
    doubts: list[str]


def matrix_layout(outline: Outline, options: Options) -> MatrixLayout:
    axes = TRANSPOSED if options.layout == "transposed" else UPRIGHT
    is_told = options.layout is not None
    if not is_told and options.names is None and not outline.given:
        check_not_numbered_rows(outline)
    for misfit in sorted(set(outline.given.values()) - {axes.row, *axes.row_terms, "value", SKIP}):
        hint = f"; name its row, as in --columns {misfit}=NAME" if misfit in EXPLICIT else ""
        raise InputError(f"--columns: a matrix with a row for each {axes.row} has no {misfit} column{hint}")
    for name in (name for name, role in outline.given_rows.items() if role in axes.row_terms):
        raise InputError(f"--columns: there is no column {name!r}{suggestion(name, outline.header or [])}")
    names = _names_column(outline, axes, options.names)
    terms: dict[str, int] = {}
    values: dict[int, str] = {}
    skipped = []
    for position, cells in outline.columns.items():
        title, role = outline.title(position), outline.given.get(position)
        if position == names:
            continue
        if outline.is_remark(position):
            role = SKIP
        if role is None and not is_told:
            _check_is_no_other_role(outline, position, names)
        if role is None and role_of(title) in axes.row_terms and role_of(title) not in outline.given.values():
            role = role_of(title)
        if role == SKIP or (outline.header and not title and names is not None and position < names and is_run(cells)):
            skipped.append(position)
        elif role and role != "value":
            if role == axes.row or terms.setdefault(role, position) != position:
                raise InputError(f"{outline.called(position)} is a second {role} column; choose with --columns")
        elif outline.header and not title:
            raise InputError(
                f"column {position + 1} has no header; name its {axes.column}, or give --columns skip={position + 1}"
            )
        elif position in outline.text and len(cells) > 1 and not any(map(is_number, cells)):
            raise InputError(
                f"{outline.called(position)} holds text such as {next(filter(None, cells))[:40]!r}, not values; "
                f"give --columns skip={position + 1} to leave it out, or good={position + 1} if it names goods"
            )
        else:
            values[position] = str(title or len(values) + 1)
    if not is_told and names is not None and role_of(outline.title(names)) == "good":
        raise InputError(
            f"{outline.called(names)} suggests a row for each good; "
            "give --layout transposed if so, or --layout matrix if each row is a buyer"
        )
    doubts = [axes.doubt(name, position) for position, name in values.items() if position not in outline.given]
    return MatrixLayout(axes, names, terms, values, skipped, is_told, outline.given_rows, list(filter(None, doubts)))


def _check_is_no_other_role(outline: Outline, position: int, names: int | None) -> None:
    title = outline.title(position)
    role = role_of(title)
    settle = f"or --columns value={position + 1} if it is a good"
    if title.casefold() in ("supply", "supplies"):
        raise InputError(f"the column {title!r} suggests a row for each good; give --layout transposed, {settle}")
    if could_be_budget(title) and "budget" not in (*outline.given.values(), *map(role_of, outline.header or [])):
        raise InputError(f"is {title!r} the budget? Give --columns budget={position + 1} if so, {settle}")
    if names is not None and role == "value" and len(outline.columns) == 3:
        raise InputError(f"{title!r} suggests a row for each value; give --layout rows if so, {settle}")
    if names is not None and _NO_GOOD.fullmatch(title):
        raise InputError(
            f"{title!r} does not look like a good; give --columns skip={position + 1} to leave it out, {settle}"
        )


def _names_column(outline: Outline, axes: Axes, has_names: bool | None) -> int | None:
    for position, role in outline.given.items():
        if role == axes.row:
            return position
    free = [position for position in outline.columns if position not in outline.given]
    free = [position for position in free if role_of(outline.title(position)) not in axes.row_terms]
    if has_names is False or not free:
        return None
    first, title = free[0], outline.title(free[0])
    if has_names:
        return first
    if first not in outline.text:
        for position in outline.text:
            heading = outline.title(position)
            follows_index = not title and is_run(outline.columns[first]) and position == first + 1
            if position in free and (role_of(heading) == axes.row or is_label(heading) or follows_index):
                return position
    if outline.header and (not title or role_of(title) in ("buyer", "good") or is_label(title)):
        return first
    if first in outline.text or any(map(has_leading_zero, outline.columns[first])):
        return first
    if _could_be_names(outline, free):
        raise InputError(
            f"{outline.called(first)} could hold the {axes.row}s' names or values; give --names or --no-names"
        )
    return None


def _could_be_names(outline: Outline, free: list[int]) -> bool:
    """Whether a first column that is mostly numbers may be names all the same."""
    cells = outline.columns[free[0]]
    if len(free) < 2 or any(map(is_blank, cells)) or len(set(cells)) < 0.95 * len(cells):
        return False
    if not all(map(is_number, cells)):
        return any(map(is_number, cells)) or all(map(is_missing, cells))
    if not all(map(is_whole, cells)):
        return False
    if outline.header:
        stems = {re.sub(r"\d+$|(?<![^\W\d_])[A-Za-z]$", "", outline.title(position)) for position in free}
        return len(stems) > 1  # g1, g2 or A, B are plainly all goods
    others = [cell for position in free[1:20] for cell in outline.columns[position] if cell]
    numbers = list(map(int, cells))
    stands_out = min(map(len, cells)) > 1 + max(map(len, others), default=0) or not any(map(is_whole, others))
    return stands_out or (len(cells) > 2 and is_run(cells)) or (len(cells) > 4 and numbers == sorted(numbers))
