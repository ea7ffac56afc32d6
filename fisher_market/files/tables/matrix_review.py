"""A matrix as it was read, and the search for rows and columns whose numbers show that they are not values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.tables.building import market_of_segments
from fisher_market.files.tables.doubts import Doubts
from fisher_market.files.tables.headers import is_total
from fisher_market.files.tables.matrix_layout import UPRIGHT, Axes
from market_core.arrays import Flags, Floats, Indices, totals

ROWS, COLUMNS = 0, 1
_LINES = ("row", "column")
# How --columns can name the row or column of this name: "" if it cannot, and None if it says that it holds values.
Key = Callable[[int, str], str | None]

_SUMMARY = re.compile(r"(?i)(?<![^\W_])(?:(?:sub)?totals?|sum|all|overall|average|avg|mean|median)(?![^\W_])")
_PLAIN_SUMMARY = re.compile(
    r"(?i)all|overall|average|avg|mean|median|(?:.+ )?subtotal|.+ total|total (?:point|score|value)s?"
)
_AVERAGES = ("average", "mean", "subtotal")
_FEWEST_CELLS = 3  # in which a pattern is unlikely to be chance
_ID_SCALE = 20  # how many times larger than the values an id must be to stand out


@dataclass(frozen=True)
class Matrix:
    """Each pair holds something of the rows, and then the same of the columns."""

    axes: Axes
    names: tuple[list[str], list[str]]
    places: tuple[Indices, Indices]  # of each value
    values: Floats
    terms: tuple[dict[str, Floats], dict[str, Floats]] = field(default_factory=lambda: ({}, {}))
    remarks: list[str] = field(default_factory=list)

    def kind(self, axis: int) -> str:
        return (self.axes.row, self.axes.column)[axis]

    def across(self, axis: int, chosen: Flags, weights: Floats | None = None) -> Floats:
        """The sum of the chosen rows, or of the chosen columns."""
        own = chosen[self.places[axis]]
        weights = self.values if weights is None else weights
        return totals(self.places[1 - axis][own], weights[own], len(self.names[1 - axis]))

    def line(self, axis: int, index: int) -> Floats:
        return self.across(axis, np.arange(len(self.names[axis])) == index)

    def only(self, kept: list[Flags]) -> "Matrix":
        own = kept[ROWS][self.places[ROWS]] & kept[COLUMNS][self.places[COLUMNS]]
        rows, columns = ((np.cumsum(kept[axis]) - 1)[self.places[axis][own]] for axis in (ROWS, COLUMNS))
        row_names, column_names = (list(compress(self.names[axis], kept[axis])) for axis in (ROWS, COLUMNS))
        first, second = ({what: of[kept[axis]] for what, of in self.terms[axis].items()} for axis in (ROWS, COLUMNS))
        return Matrix(
            self.axes, (row_names, column_names), (rows, columns), self.values[own], (first, second), self.remarks
        )


def reviewed(matrix: Matrix, key: Key, doubts: Doubts, layout: str | None) -> ParsedMarket:
    """The market, without the sums and averages that both their names and their numbers give away."""
    matrix = _without_summaries(matrix, key, doubts, is_told=layout is not None)
    for axis, index, suspicion in _suspects(matrix) if layout != "matrix" else ():
        name, kind = matrix.names[axis][index], matrix.kind(axis)
        if (own := key(axis, name)) is not None:
            doubts.say(f"Took the {_LINES[axis]} {name!r} as a {kind}, but {suspicion}; {_advice(own, kind)}.")
    buyers, goods = (ROWS, COLUMNS) if matrix.axes is UPRIGHT else (COLUMNS, ROWS)
    segments = (matrix.places[buyers], matrix.places[goods], matrix.values)
    terms = matrix.terms[ROWS] | matrix.terms[COLUMNS]
    parsed = market_of_segments(matrix.names[buyers], matrix.names[goods], segments, terms, doubts=doubts.sentences())
    return replace(parsed, note=", ".join(matrix.remarks))


def _advice(key: str, kind: str) -> str:
    if not key:
        return f"remove it, or give --layout matrix if it is a {kind}"
    return f"give --columns skip={key} to leave it out, or --columns value={key} if it is a {kind}"


def _without_summaries(matrix: Matrix, key: Key, doubts: Doubts, is_told: bool) -> Matrix:
    plain = [~_named_as_summaries(names) for names in matrix.names]
    kept = [np.ones(len(names), dtype=bool) for names in matrix.names]
    for axis in (ROWS, COLUMNS):
        if plain[axis].all():
            continue
        names, kind, compared = matrix.names[axis], matrix.kind(axis), plain[1 - axis]
        sums, count = matrix.across(axis, plain[axis]), np.count_nonzero(plain[axis])
        filled = matrix.across(axis, plain[axis], np.ones(len(matrix.values)))
        means = [sums / np.maximum(number, 1) for number in (count, filled)]
        for index in np.flatnonzero(~plain[axis]).tolist():
            name = names[index]
            if key(axis, name) is None:
                continue
            stated = matrix.line(axis, index)[compared]
            is_testable = count > 0 if is_total(name) else count > 1 and stated.any()
            if is_testable and np.allclose(stated, sums[compared], rtol=0.01, atol=0):
                matrix.remarks.append(f"leaving out the sums in the {_LINES[axis]} {name!r}")
                kept[axis][index] = False
            elif is_testable and any(np.allclose(stated, mean[compared], rtol=0.02, atol=0) for mean in means):
                matrix.remarks.append(f"leaving out the averages in the {_LINES[axis]} {name!r}")
                kept[axis][index] = False
            elif _is_plain_summary(name) and not is_told:
                mismatch = f"{name!r} is not the sum or the average of the others"
                if (0 < index == len(names) - 1) if is_total(name) else (axis == ROWS and name.casefold() in _AVERAGES):
                    doubts.ask(f"{mismatch}; {_advice('', kind)}", f"a {kind}")
                else:
                    doubts.say(f"{mismatch}, so it was read as a {kind}; {_advice(key(axis, name) or '', kind)}.")
    return matrix if all(flags.all() for flags in kept) else matrix.only(kept)


def _named_as_summaries(names: list[str]) -> Flags:
    """In the middle of a table, a name such as "Total Recall" is only a name."""
    flags = np.zeros(len(names), dtype=bool)
    if _SUMMARY.search("\n".join(names)):
        for index, name in enumerate(names):
            is_near_an_end = index == 0 or index >= len(names) - 3
            flags[index] = _is_plain_summary(name) or (is_near_an_end and bool(_SUMMARY.search(name)))
    return flags


def _is_plain_summary(name: str) -> bool:
    return is_total(name) or bool(_PLAIN_SUMMARY.fullmatch(name))


def _suspects(matrix: Matrix) -> Iterator[tuple[int, int, str]]:
    """Rows and columns whose numbers alone suggest that they are not values: each one's axis, index and why."""
    shape = [len(names) for names in matrix.names]
    sums = [totals(matrix.places[axis], matrix.values, shape[axis]) for axis in (ROWS, COLUMNS)]
    for axis in (ROWS, COLUMNS) if min(shape) >= _FEWEST_CELLS else ():
        index = int(np.argmax(sums[axis]))
        if np.isclose(2 * sums[axis][index], sums[axis].sum(), rtol=1e-3, atol=0):
            stated = matrix.line(axis, index)
            if len(np.unique(stated)) > 1 and np.allclose(2 * stated, sums[1 - axis], rtol=1e-3, atol=0):
                yield axis, index, "it is the sum of the others"
    if shape[ROWS] >= _FEWEST_CELLS:
        yield from ((COLUMNS, index, "its numbers look like ids") for index in _id_columns(matrix, sums[COLUMNS]))


def _id_columns(matrix: Matrix, sums: Floats) -> list[int]:
    """Whole numbers that count the rows, or that are far larger than the values and all different or all the same."""
    count = len(matrix.names[ROWS])
    filled = np.bincount(matrix.places[COLUMNS], minlength=len(sums))
    means = sums[filled > 0] / filled[filled > 0]
    usual = np.quantile(means, 0.5, method="lower") if len(means) > 1 else np.inf
    counted = [count * (count - 1) / 2, count * (count + 1) / 2]  # what row numbers from 0 or from 1 add up to
    candidates = np.flatnonzero(((filled == count) & (sums > _ID_SCALE * usual * count)) | np.isin(sums, counted))
    found = []
    for index in candidates.tolist() if len(candidates) <= min(5, len(sums) // 2) else ():
        cells = matrix.line(COLUMNS, index)
        distinct = len(np.unique(cells))
        is_large = cells.min() > _ID_SCALE * usual and cells.max() < 1e15 and distinct in (1, count)
        counts_rows = (
            distinct == count and np.ptp(cells) == count - 1 and count >= (5 if (np.diff(cells) > 0).all() else 10)
        )
        if (is_large or counts_rows) and (cells == np.round(cells)).all():
            found.append(index)
    return found
