"""What is known of a table's columns before their roles are settled."""

import re
from dataclasses import dataclass
from itertools import islice

from fisher_market.files.options import Options
from fisher_market.files.tables.bounds import TableBounds, holds_text
from fisher_market.files.tables.cells import Exact, are_ids
from fisher_market.files.tables.doubts import Doubts, quoted
from fisher_market.files.tables.first_row import is_header
from fisher_market.files.tables.given_roles import roles_given
from fisher_market.files.tables.grid import Labels
from fisher_market.files.tables.headers import is_remark
from market_core.errors import InputError, suggestion

_UNNAMED = re.compile(r"Unnamed: [\d.]+|__index_level_\d+__")  # what pandas and Arrow make of an empty header


@dataclass(frozen=True)
class Outline:
    has_header: bool  # whether the first row is not data
    header: list[str] | None  # if it says anything
    columns: dict[int, list[str]]  # the first cells of each column that is in use
    text: frozenset[int]  # the columns that hold text
    given: dict[int, str]  # roles from --columns
    given_rows: dict[str, str]  # and those that it gives to a matrix's rows, by name
    labels: Labels | None
    doubts: Doubts

    @classmethod
    def of(cls, table: TableBounds, options: Options) -> "Outline":
        labels = table.grid.labels
        given, given_rows = roles_given(options.columns, table.first_row)
        told = True if labels else options.header
        has_header = is_header(table, given, options) if told is None else told
        if len(table.sample) == has_header:
            raise InputError("the table has a header and no rows")
        used = range(table.width) if labels else sorted({*table.used(), *given})
        columns = {position: table.column(position, has_header) for position in used}
        text = {position for position, cells in columns.items() if holds_text(cells)}
        header = _without_placeholders(table.first_row, columns) if has_header else None
        if labels and not labels.are_keys:
            text |= _typed_as_text(columns)
            header = None if len(text) > 1 and header == ["0", "1", "2"] else header
        if header:
            columns = {at: cells for at, cells in columns.items() if header[at] or any(cells) or at in given}
        if not columns:
            raise InputError("the table has no columns")
        return cls(has_header, header, columns, frozenset(text), given, given_rows, labels, Doubts(stops=not labels))

    def is_remark(self, position: int) -> bool:
        """Whether this is a column of comments, which is left out unless --columns wants it."""
        is_key = self.labels is not None and self.labels.are_keys and position not in self.text
        return (
            is_remark(self.title(position))
            and position not in self.given
            and not (self.holds_numbers(position) or is_key)
        )

    def holds_numbers(self, position: int) -> bool:
        return position not in self.text and any(self.columns[position])

    def is_index(self, position: int) -> bool:
        """Whether this is the unnamed column of row numbers that pandas and R put first, in whatever order."""
        return (
            self.header is not None and not any(islice(self.header, position + 1)) and are_ids(self.columns[position])
        )

    def title(self, position: int) -> str:
        return self.header[position] if self.header else ""

    def called(self, position: int) -> str:
        return repr(self.title(position)) if self.title(position) else f"column {position + 1}"

    def no_such_column(self, name: str) -> InputError:
        return InputError(f"--columns: there is no column {name!r}{suggestion(name, self.header or [])}")

    def key(self, position: int) -> str:
        """How --columns can name this column: by its number, unless that is a header or would be hard to count."""
        number, title = str(position + 1), self.title(position)
        is_usable = title and title.isprintable() and "," not in title
        return quoted(title) if is_usable and (self.labels or number in (self.header or ())) else number


def _without_placeholders(header: list[str], columns: dict[int, list[str]]) -> list[str]:
    first_named = next((at for at, title in enumerate(header) if title and not _UNNAMED.fullmatch(title)), 0)
    return [
        "" if _UNNAMED.fullmatch(title) and (position < first_named or not any(columns[position])) else title
        for position, title in enumerate(header)
    ]


def _typed_as_text(columns: dict[int, list[str]]) -> set[int]:
    """Beside a DataFrame's columns of numbers, a column of strings holds names even if they are digits."""
    numeric = {position for position, cells in columns.items() if any(isinstance(cell, Exact) for cell in cells)}
    return {position for position, cells in columns.items() if numeric and position not in numeric and any(cells)}
