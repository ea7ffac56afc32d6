"""Tables with a row for each buyer and a column for each good, or the other way round. Zeros take no memory."""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fisher_market.files.limits import check_count
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.tables.bounds import TableBounds
from fisher_market.files.tables.headers import could_be_supply, is_total, role_of
from fisher_market.files.tables.matrix_layout import UPRIGHT, MatrixLayout
from fisher_market.files.tables.numbers import Numbers
from fisher_market.files.tables.rows import market_of_segments
from market_core.arrays import Floats, totals
from market_core.errors import InputError, suggestion


def read_matrix(table: TableBounds, has_header: bool, layout: MatrixLayout, numbers: Numbers) -> ParsedMarket:
    """The market's note holds remarks on rows and columns that were not read as values."""
    reader = _Reader(table.grid.unit, layout, numbers)
    read = {*layout.values, *layout.terms.values(), *layout.skipped, layout.names}
    unread = [position for position in range(table.width) if position not in read]
    for lines, rows in table.batches(has_header, needed=1 + max(layout.values, default=0)):
        for position in unread:
            for line in (line for line, row in zip(lines, rows, strict=True) if row[position]):
                raise InputError(f"{table.grid.unit} {line} has a cell in column {position + 1}, which is empty above")
        reader.add(lines, rows)
    return reader.finish()


class _Reader:
    def __init__(self, unit: str, layout: MatrixLayout, numbers: Numbers) -> None:
        self._unit, self._layout, self._numbers = unit, layout, numbers
        self._columns = list(layout.values.values())
        self._lines: dict[str, int] = {}  # by the row's name
        self._entries: list[array[Any]] = [array("q"), array("q"), array("d")]  # row, column and value
        self._row_terms = {what: array("d") for what in layout.terms}
        self._column_terms: dict[str, Floats] = {}
        self._remarks: list[str] = []
        self._doubts = list(layout.doubts)
        self._given = {name.casefold(): role for name, role in layout.given_rows.items()}

    def add(self, lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        layout, axes, start = self._layout, self._layout.axes, len(self._lines)
        kept = [(line, row) for line, row in zip(lines, rows, strict=True) if self._admit(line, row)]
        width = len(self._columns)

        def row_place(index: int) -> str:
            line, row = kept[index]
            return f"{self._unit} {line}" + ("" if layout.names is None else f", {axes.row} {row[layout.names]!r}")

        def cell_place(index: int) -> str:
            return f"{row_place(index // width)}, {axes.column} {self._columns[index % width]!r}"

        values = self._numbers.read(
            [row[position] for _, row in kept for position in layout.values], "value", cell_place
        )
        filled = np.flatnonzero(values > 0)
        parts = (start + filled // max(width, 1), filled % max(width, 1), values[filled])
        for stored, part in zip(self._entries, parts, strict=True):
            stored.frombytes(part.astype(stored.typecode).tobytes())
        for what, position in layout.terms.items():
            column = self._numbers.read([row[position] for _, row in kept], what, row_place)
            self._row_terms[what].frombytes(column.tobytes())
        check_count(len(self._entries[0]))

    def _admit(self, line: int, row: list[str]) -> bool:
        """Record the row's name, unless it is a row of terms, such as the supplies."""
        layout, axes, place = self._layout, self._layout.axes, f"{self._unit} {line}"
        name = str(len(self._lines) + 1) if layout.names is None else str(row[layout.names])
        if not name:
            raise InputError(f"{place} has no {axes.row}'s name; if the first column holds values, give --no-names")
        if name in self._lines:
            raise InputError(
                f"{place}: {axes.row} {name!r} already has {self._unit} {self._lines[name]}; "
                "if each row is one buyer's value for one good, give --columns, such as --columns buyer,good,value"
            )
        given = self._given.get(name.casefold())
        if given != "value" and (given or (not name[-1].isdigit() and self._is_term_row(name, place))):
            what = given or axes.column_term
            if what in self._column_terms:
                raise InputError(f"{place} is a second {what} row")
            if (
                not given
                and layout.terms
                and row[min(layout.terms.values())]
                and name.casefold() not in (what, "supplies", "budgets")
            ):
                raise InputError(f"{place}: {name!r} could be a {axes.row} or the {what} row; rename it")
            cells = [row[position] for position in layout.values]
            self._column_terms[what] = self._numbers.read(
                cells, what, lambda index: f"{place}, {axes.column} {self._columns[index]!r}"
            )
            self._remarks.append(f"{what} from {place}")
            return False
        if not given and not name[-1].isdigit() and (doubt := axes.doubt(name)):
            self._doubts.append(doubt)
        self._lines[name] = line
        return True

    def _is_term_row(self, name: str, place: str) -> bool:
        role = role_of(name)
        if role == self._layout.axes.column_term:
            return True
        if not self._layout.is_told:
            if name.casefold() in ("budget", "budgets"):
                raise InputError(
                    f"{place}: a row of budgets suggests a column for each buyer; "
                    "give --layout transposed if so, or --layout matrix if it is a buyer"
                )
            if name.casefold() in ("average", "mean", "subtotal"):
                raise InputError(f"{place}: {name!r} does not look like a buyer; remove it, or give --layout matrix")
            if could_be_supply(name):
                raise InputError(
                    f"{place}: is {name!r} the supply? Call it 'supply' if so, or give --layout matrix if it is a buyer"
                )
        return False

    def finish(self) -> ParsedMarket:
        axes = self._layout.axes
        for name, role in self._layout.given_rows.items():
            if role not in self._column_terms and name.casefold() not in map(str.casefold, self._lines):
                raise InputError(f"--columns: there is no row or column {name!r}{suggestion(name, self._lines)}")
        names = [list(self._lines), self._columns]
        terms = [{what: np.asarray(column) for what, column in self._row_terms.items()}, self._column_terms]
        places = [np.asarray(stored, dtype=np.intp) for stored in self._entries[:2]]
        values = np.asarray(self._entries[2])
        for axis, kind in enumerate((axes.row, axes.column)):
            if len(names[axis]) < 2 or not is_total(names[axis][-1]):
                continue
            last = places[axis] == len(names[axis]) - 1
            stated, summed = (
                totals(places[1 - axis][part], values[part], len(names[1 - axis])) for part in (last, ~last)
            )
            if np.allclose(stated, summed, rtol=0.01, atol=0):
                self._remarks.append(f"leaving out the sums in {names[axis][-1]!r}")
                names[axis] = names[axis][:-1]
                terms[axis] = {what: column[:-1] for what, column in terms[axis].items()}
                places, values = [place[~last] for place in places], values[~last]
            elif not self._layout.is_told:
                raise InputError(
                    f"{names[axis][-1]!r} is not the sum of the others; "
                    f"remove or rename it, or give --layout matrix if it is a {kind}"
                )
        buyers, goods = (0, 1) if axes is UPRIGHT else (1, 0)
        parsed = market_of_segments(
            names[buyers],
            names[goods],
            (places[buyers], places[goods], values),
            terms[0] | terms[1],
            doubts=self._doubts,
        )
        return replace(parsed, note=", ".join(self._remarks))
