"""Plain tables on standard output, which fit the terminal and treat users' text as text."""

import io
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from coordinator.observer.digest import Purchase

WHOLE_TABLE = 40  # rows; a longer table is cut to its leading ones
LEADING_ROWS = 10
PURCHASES = 6
_PIPE_WIDTH = 120

Cell = str | Text


def listed(purchases: Sequence[Purchase], count: int) -> Text:
    parts = [Text.assemble(purchase.units, (" x ", "dim"), (purchase.name, "cyan")) for purchase in purchases]
    if count > len(parts):
        parts.append(Text(f"and {count - len(parts):,} more", "dim"))
    return Text(", ").join(parts)


def rows_for(count: int) -> int:
    return count if count <= WHOLE_TABLE else LEADING_ROWS


def print_table(
    console: Console, headings: Sequence[str], rows: Sequence[Sequence[Cell]], numeric: Iterable[int] = ()
) -> None:
    """Empty columns are left out. Text folds where the terminal is narrow, but a number is never cut."""
    if not rows:
        return
    columns = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    table = Table(box=None, pad_edge=False, header_style="bold")
    for column in columns:
        is_number = column in numeric
        table.add_column(headings[column], justify="right" if is_number else "left", no_wrap=is_number, overflow="fold")
    for row in rows:
        table.add_row(*(row[column] for column in columns))
    with console.capture() as capture:
        console.print(table)
    console.file.write("\n" + "".join(f"{line.rstrip()}\n" for line in capture.get().splitlines()))
    console.file.flush()


def open_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale lacks must not lose the result
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)
