"""Columns of a matrix that are about its rows, and hold no values: ids, and what survey tools record of a reply."""

import re

from fisher_market.files.tables.cells import are_distinct, are_ids
from fisher_market.files.tables.headers import is_label, words_of
from fisher_market.files.tables.outline import Outline

_BOOKKEEPING = re.compile(
    r"time ?stamp|(?:start|end|recorded|submit|submission|completion|last modified|created) ?(?:date|time|at)"
    r"|submitted(?: at)?|(?:response|collector|submission|network) ?(?:id|type)|ip ?addr(?:ess)?|e ?mail(?: address)?"
    r"|recipient .*|(?:first|last) ?name|external (?:data )?reference|location (?:latitude|longitude)|custom data.*"
    r"|distribution channel|(?:user|start) ?language|last ?page|q re ?captcha.*|status|progress|duration|finished|seed"
)
_ID = re.compile(r"(?:.* )?id|.+ (?:number|no|nr)")
_INDEX = re.compile(r"index|level \d+|#")  # as pandas heads it; further right, "index" may well be a good
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+")
_TIME = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T,]+\d\d?:\d\d.*"
_QUIZ_SCORE = re.compile(r"[\d.]+ / \d+")
_RECORDED = re.compile(f"{_TIME}|{_EMAIL.pattern}|{_QUIZ_SCORE.pattern}")


def bookkeeping_columns(outline: Outline) -> list[int]:
    """One word such as "Progress" could be a good, so its numbers count only beside surer signs of a survey."""
    if not outline.header:
        return []
    free = [position for position in outline.columns if position not in outline.given]
    found = [at for at in free if is_bookkeeping(outline.title(at)) or _all_match(_RECORDED, outline.columns[at])]
    sure = [at for at in found if at in outline.text or " " in words_of(outline.title(at))]
    if len(found) < 2 or not sure:
        return [position for position in found if position in outline.text]
    unanswered = [at for at in free if is_label(outline.title(at)) and not any(outline.columns[at])]
    return sorted({*found, *unanswered, *(position for position in free if is_id_column(outline, position))})


def is_quiz_score(cells: list[str]) -> bool:
    """Google Forms adds a column "Score" with cells such as "3 / 5"."""
    return _all_match(_QUIZ_SCORE, cells)


def is_bookkeeping(header: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(words_of(header)))


def is_id_column(outline: Outline, position: int) -> bool:
    """Whether both the header and the cells say so."""
    cells = outline.columns[position]
    words = words_of(outline.title(position))
    is_headed = _ID.fullmatch(words) or (_INDEX.fullmatch(words) and position < min(outline.text, default=0))
    return outline.is_index(position) or bool(is_headed and len(cells) > 1 and are_ids(cells))


def naming_column(outline: Outline, bookkeeping: list[int]) -> int | None:
    """The best of these for telling the replies apart: an e-mail address, an id, or else a part of a name."""
    addresses = [position for position in bookkeeping if _all_match(_EMAIL, outline.columns[position])]
    ids = [position for position in bookkeeping if _ID.fullmatch(words_of(outline.title(position)))]
    parts = [position for position in bookkeeping if words_of(outline.title(position)).endswith("name")]
    filled = (position for position in (*addresses, *ids, *parts) if all(outline.columns[position]))
    return next((at for at in filled if at in addresses or are_distinct(outline.columns[at])), None)


def _all_match(pattern: re.Pattern[str], cells: list[str]) -> bool:
    return all(map(pattern.fullmatch, cells))
