"""Tables with a row for each buyer and a column for each good, or the other way round. Zeros take no memory."""

from array import array
from typing import Any

import numpy as np

from fisher_market.files.limits import check_count
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.tables.blocks import Block, Entries
from fisher_market.files.tables.bounds import TableBounds
from fisher_market.files.tables.cells import taken, texts_of
from fisher_market.files.tables.doubts import quoted
from fisher_market.files.tables.headers import SKIP, could_be_supply, hints_at_supply, role_of
from fisher_market.files.tables.matrix_layout import MatrixLayout
from fisher_market.files.tables.matrix_review import COLUMNS, Matrix, reviewed
from fisher_market.files.tables.names_column import row_names
from fisher_market.files.tables.numbers import Numbers
from fisher_market.files.tables.outline import Outline
from market_core.arrays import Floats
from market_core.errors import InputError, suggestion

_TERM_NAMES = ("supply", "supplies", "budget", "budgets")


def read_matrix(table: TableBounds, outline: Outline, layout: MatrixLayout, numbers: Numbers) -> ParsedMarket:
    """The market's note holds remarks on rows and columns that were not read as values."""
    reader = _Reader(table, outline, layout, numbers)
    read = {*layout.values, *layout.terms.values(), *layout.skipped, layout.names}
    unread = [position for position in range(table.width) if position not in read]
    for block in table.blocks(outline.has_header, needed=1 + max(layout.values, default=0)):
        for rows, columns, cells in block.entries(unread) if unread else ():
            for index in (index for index, cell in enumerate(texts_of(cells)) if cell):
                place = table.grid.place(block.lines[rows[index]])
                raise InputError(f"{place} has a cell in column {unread[columns[index]] + 1}, which is empty above")
        reader.add(block)
    return reader.finish()


class _Reader:
    def __init__(self, table: TableBounds, outline: Outline, layout: MatrixLayout, numbers: Numbers) -> None:
        self._grid, self._outline, self._layout, self._numbers = table.grid, outline, layout, numbers
        self._columns = list(layout.values.values())
        self._lines: dict[str, int] = {}  # by the row's name
        self._entries: list[array[Any]] = [array("q"), array("q"), array("d")]  # row, column and value
        self._row_terms = {what: array("d") for what in layout.terms}
        self._column_terms: dict[str, Floats] = {}
        self._remarks: list[str] = []
        self._given = {name.casefold(): role for name, role in outline.given_rows.items()}
        self._unmet = {name.casefold(): name for name in outline.given_rows}

    def add(self, block: Block) -> None:
        layout, start = self._layout, len(self._lines)
        names = row_names(self._grid, block, layout.names, start)
        roles = np.array([self._admit(block, row, name) for row, name in enumerate(names)], dtype=object)
        kept = np.flatnonzero(roles == "value")

        def row_place(row: int) -> str:
            named = f"{layout.axes.row} {names[row]!r}"
            if layout.names is None:
                return named if self._grid.labels else self._grid.place(block.lines[row])
            return f"{self._grid.place(block.lines[row])}, {named}"

        def read(entries: Entries, what: str) -> Floats:
            rows, columns, cells = entries
            return self._numbers.read(
                cells, what, lambda at: f"{row_place(rows[at])}, {layout.axes.column} {self._columns[columns[at]]!r}"
            )

        term_rows = np.flatnonzero((roles != "value") & (roles != SKIP))
        for entries in block.entries(list(layout.values)):
            for row in term_rows:
                own = entries.only(np.flatnonzero(entries.rows == row))
                self._column_terms[roles[row]][own.columns] = read(own, roles[row])
            if len(kept) < len(names):
                entries = entries.only(np.flatnonzero(np.isin(entries.rows, kept)))
            values = read(entries, "value")
            filled = np.flatnonzero(values > 0)
            parts = (start + np.searchsorted(kept, entries.rows[filled]), entries.columns[filled], values[filled])
            for stored, part in zip(self._entries, parts, strict=True):
                stored.frombytes(part.astype(stored.typecode).tobytes())
            check_count(len(self._entries[0]))
        for what, position in layout.terms.items():
            column = self._numbers.read(taken(block.column(position), kept), what, lambda at: row_place(kept[at]))
            self._row_terms[what].frombytes(column.tobytes())

    def _admit(self, block: Block, row: int, name: str) -> str:
        """The row's role. Its name is recorded if it holds values, and not terms such as the supplies."""
        axes, line = self._layout.axes, block.lines[row]
        if not name:
            hint = "" if self._layout.names is None else "; if the first column holds values, give --no-names"
            raise InputError(f"{self._grid.place(line)} has no {axes.row}'s name{hint}")
        if name in self._lines:
            if self._grid.labels and self._layout.names is None:
                raise InputError(f"{axes.row} {name!r} appears twice")
            advice = "keep only one of them"
            if len(self._columns) > 1 and not self._layout.skipped:
                advice += ", or give --columns buyer,good,value if each row is one buyer's value for one good"
            here, earlier = self._grid.place(line), self._grid.place(self._lines[name])
            raise InputError(f"{here}: {axes.row} {name!r} already has {earlier}; {advice}")
        if role := self._given.get(name.casefold()):
            self._unmet.pop(name.casefold(), None)
        else:
            role = "value" if name[-1].isdigit() else self._role_by_name(block, row, name)
        if role == "value":
            self._lines[name] = line
        elif role == SKIP:
            self._remarks.append(f"leaving out {name!r}")
        elif role in self._column_terms:
            raise InputError(f"{self._grid.place(line)} is a second {role} row")
        else:
            self._column_terms[role] = np.full(len(self._columns), np.nan)
            self._remarks.append(f"{role} from {self._grid.place(line)}")
        return role

    def _role_by_name(self, block: Block, row: int, name: str) -> str:
        layout, labels, doubts = self._layout, self._grid.labels, self._outline.doubts
        axes, place = layout.axes, self._grid.place(block.lines[row])
        if role_of(name) == axes.column_term:
            if name.casefold() in _TERM_NAMES:
                return axes.column_term
            if not labels or (not labels.are_keys and block.lines[row] == labels.count - 1):
                if layout.terms and texts_of(block.column(min(layout.terms.values())))[row]:
                    question = f"{place}: {name!r} could be a {axes.row} or the {axes.column_term} row; rename it"
                    doubts.ask(question, f"the {axes.column_term} row")
                return axes.column_term
        if not layout.told and name.casefold() in ("budget", "budgets"):
            doubts.ask(
                f"{place}: a row of budgets suggests a column for each buyer; "
                "give --layout transposed if so, or --layout matrix if it is a buyer",
                "a buyer",
            )
        elif not layout.told and (could_be_supply(name) or role_of(name) == "supply"):
            question = f"{name!r} could be the supply; call it 'supply' if so, or give --layout matrix if it is a buyer"
            doubts.ask(f"{place}: {question}", "a buyer")
        elif not layout.told and hints_at_supply(name) and "," not in name:
            doubts.say(
                f"Took the row {name!r} as a buyer; give --columns supply={quoted(name)} if it holds the supplies, "
                f"or --columns value={quoted(name)} if it is a buyer."
            )
        elif doubt := axes.doubt(name):
            doubts.say(doubt)
        return "value"

    def finish(self) -> ParsedMarket:
        for name in self._unmet.values():
            hint = suggestion(name, [*self._columns, *self._lines])
            raise InputError(f"--columns: there is no row or column {name!r}{hint}")
        rows, columns = (np.asarray(stored, dtype=np.intp) for stored in self._entries[:2])
        terms = ({what: np.asarray(column) for what, column in self._row_terms.items()}, self._column_terms)
        names = (list(self._lines), self._columns)
        matrix = Matrix(self._layout.axes, names, (rows, columns), np.asarray(self._entries[2]), terms, self._remarks)
        return reviewed(matrix, self._key, self._outline.doubts, self._layout.told)

    def _key(self, axis: int, name: str) -> str | None:
        """How --columns can name a row or column: "" if it cannot, and None if it has done so."""
        if axis == COLUMNS:
            position = next(position for position, title in self._layout.values.items() if title == name)
            return None if position in self._outline.given else self._outline.key(position)
        is_usable = name.isprintable() and not name.isdigit() and "," not in name and name not in self._columns
        return None if name.casefold() in self._given else quoted(name) if is_usable else ""
