"""Deciding what each column of a matrix is: names, a term such as the budget, or values."""

import re
from dataclasses import dataclass

from fisher_market.files.options import Options
from fisher_market.files.tables.asides import bookkeeping_columns, is_bookkeeping, is_id_column
from fisher_market.files.tables.cells import is_whole
from fisher_market.files.tables.doubts import quoted
from fisher_market.files.tables.headers import (
    BUYER_TERMS,
    EXPLICIT,
    GOOD_TERMS,
    SKIP,
    choice_number,
    could_be_budget,
    explicit_role_of,
    is_personal_detail,
    role_of,
)
from fisher_market.files.tables.names_column import names_column
from fisher_market.files.tables.numbers import is_blank, is_number
from fisher_market.files.tables.outline import Outline
from market_core.errors import InputError, listing

_NO_GOOD = re.compile(r"(?i)(?:.*[ _])?id|buyer|good|cap|year|date|timestamp")
_MOST_WORDS = 8  # that a question with worded answers is likely to have


@dataclass(frozen=True)
class Axes:
    """What a matrix's rows and columns stand for."""

    row: str
    column: str
    row_terms: tuple[str, ...]  # each has a column
    column_term: str  # has a row, as has each explicit term that is not among `row_terms`
    other_layout: str

    def doubt(self, name: str, column: str | None = None) -> str:
        """Why a row, or the column with this key, may be something else, or nothing if its name suggests no more."""
        if not (role := explicit_role_of(name)):
            return ""
        line, kind = ("row", self.row) if column is None else ("column", self.column)
        which = quoted(name) if column is None else column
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
    told: str | None  # --layout, which says that every row and column is what it seems


def matrix_layout(outline: Outline, options: Options) -> MatrixLayout:
    axes = TRANSPOSED if options.layout == "transposed" else UPRIGHT
    is_told = options.layout is not None
    check_given(outline, axes)
    roles = {position: outline.given.get(position) or term_of(outline, position, axes) for position in outline.columns}
    names = names_column(outline, axes.row, [at for at, role in roles.items() if not role], options.names)
    asides = _asides(outline, options)
    terms: dict[str, int] = {}
    values: dict[int, str] = {}
    skipped = []
    for position, role in roles.items():
        if position == names:
            continue
        if role == SKIP or (not role and (position in asides or outline.is_remark(position))):
            skipped.append(position)
        elif role and role != "value":
            if role == axes.row or terms.setdefault(role, position) != position:
                raise InputError(f"{outline.called(position)} is a second {role} column; choose with --columns")
        else:
            values[position] = str(outline.title(position) or len(values) + 1)
    for position, name in values.items():
        if position not in outline.given and not is_told:
            _check_is_no_other_role(outline, position, names is not None or bool(outline.labels), "budget" in terms)
        _check_holds_values(outline, position, values)
        if position not in outline.given and explicit_role_of(name):
            outline.doubts.say(axes.doubt(name, outline.key(position)))
    heading = outline.title(names) if names is not None else outline.labels.title if outline.labels else ""
    if not is_told and role_of(heading) == "good":
        question = "give --layout transposed if so, or --layout matrix if each row is a buyer"
        outline.doubts.ask(f"{heading!r} suggests a row for each good; {question}", "a row for each buyer")
    return MatrixLayout(axes, names, terms, values, skipped, options.layout)


def check_given(outline: Outline, axes: Axes) -> None:
    for misfit in sorted(set(outline.given.values()) - {axes.row, *axes.row_terms, "value", SKIP}):
        hint = f"; name its row, as in --columns {misfit}=NAME" if misfit in EXPLICIT else ""
        raise InputError(f"--columns: a matrix with a row for each {axes.row} has no {misfit} column{hint}")
    for name in (name for name, role in outline.given_rows.items() if role in axes.row_terms):
        raise outline.no_such_column(name)


def term_of(outline: Outline, position: int, axes: Axes) -> str | None:
    """The role that a column's header gives it."""
    title = outline.title(position)
    role = role_of(title)
    if outline.labels and outline.labels.are_keys and title.casefold() not in ("budget", "supply"):
        return None
    return role if role in axes.row_terms and role not in outline.given.values() else None


def _asides(outline: Outline, options: Options) -> set[int]:
    """With --layout matrix, only those that could not be read as values."""
    found = {*bookkeeping_columns(outline), *(at for at in outline.columns if is_id_column(outline, at))}
    return {at for at in found if options.layout != "matrix" or at in outline.text or outline.is_index(at)}


def _check_is_no_other_role(outline: Outline, position: int, has_names: bool, has_budgets: bool) -> None:
    title, cells = outline.title(position), outline.columns[position]

    def settled(option: str) -> str:
        return f"give {option}, or --columns value=KEY if it is a good".replace("KEY", outline.key(position))

    def ask(suspicion: str, option: str) -> None:
        outline.doubts.ask(f"{title!r} {suspicion}; {settled(option)}", "a good")

    if title.casefold() in ("supply", "supplies"):
        if sum(map(bool, cells)) >= max(2, len(cells) - 1):
            raise InputError(f"the column {title!r} suggests a row for each good; {settled('--layout transposed')}")
        ask("suggests a row for each good", "--layout transposed")
    elif (could_be_budget(title) or role_of(title) == "budget") and not has_budgets:
        ask("could be the budget", "--columns budget=KEY if so")
    elif has_names and role_of(title) == "value" and len(outline.columns) == 3 and not outline.labels:
        ask("suggests a row for each value", "--layout rows if so")
    elif has_names and _NO_GOOD.fullmatch(title):
        ask("does not look like a good", "--columns skip=KEY to leave it out")
    elif is_personal_detail(title) or (
        is_bookkeeping(title) and (len(set(cells)) == 1 or " " in title) and all(map(is_whole, cells))
    ):
        advice = settled("--columns skip=KEY to leave it out")
        outline.doubts.say(f"Took {title!r} as a good, but it looks like a survey's own record of the buyer; {advice}.")


def _check_holds_values(outline: Outline, position: int, values: dict[int, str]) -> None:
    cells = outline.columns[position]
    if outline.header and not outline.title(position):
        raise InputError(f"column {position + 1} has no header; name it, or give --columns skip={position + 1}")
    if position not in outline.text or len(cells) == 1 or any(map(is_number, cells)):
        return
    key, example = outline.key(position), next(filter(None, cells))[:40]
    answers = [cell for at in values if at in outline.text for cell in outline.columns[at] if not is_blank(cell)]
    words = list({word.casefold(): word for word in answers if not is_number(word)}.values())
    if all(map(choice_number, words)):
        raise InputError(f"{outline.called(position)} holds ranks such as {example!r}; give --ranks")
    if len(words) <= min(_MOST_WORDS, len(answers) - 1) and all(len(word) <= 40 for word in words):
        scores = quoted(",".join(f"{word}=N" for word in words)) if "".join(words).isprintable() else "WORD=N"
        raise InputError(
            f"{outline.called(position)} holds words, not values: {listing(words, _MOST_WORDS)}; "
            f"give --scores {scores} with a number for each N, higher for better, or --layout choices if they are "
            f"goods, best first, or --columns skip={key} to leave the column out"
        )
    raise InputError(
        f"{outline.called(position)} holds text such as {example!r}, not values; give --columns skip={key} to leave "
        f"it out, or --columns good={key} if it names goods, or --layout choices if each row lists goods, best first"
    )
