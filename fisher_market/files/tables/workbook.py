"""One sheet of an xlsx workbook as a grid, with each cell as the user sees it."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, repeat
from typing import Any

import openpyxl

from fisher_market.files import limits
from fisher_market.files.tables.grid import Exact, Grid, Row
from fisher_market.files.tables.numbers import is_number
from market_core.errors import InputError, listing, suggestion

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MOST_ROWS = 1 << 20  # Excel's own limit


def workbook_grid(content: bytes, sheet: str | None, skip: int = 0, likely: tuple[str, ...] = ()) -> Grid:
    """`likely` names the sheets to take, in small letters, if there are several and none was asked for."""
    with _as_input_errors():
        has_formulas, never_calculated = _inspect(content)
        book = _open(content, data_only=True)
        chosen = _choose(book, sheet, likely)
        formulas = _open(content, data_only=False)[chosen.title] if has_formulas else None

    def rows() -> Iterator[Row]:
        with _as_input_errors():
            pairs = zip(_cells(chosen), _cells(formulas) if formulas else repeat(()), strict=False)
            for number, (cells, sources) in enumerate(pairs, start=1):
                if number <= skip:
                    continue
                for cell, source in zip(cells, sources, strict=False):
                    if source.data_type == "f" and _lacks_result(cell, never_calculated):
                        raise InputError(
                            f"cell {source.coordinate} has a formula that was never calculated; "
                            "open the workbook in a spreadsheet program and save it again"
                        )
                texts = list(map(_text, cells))
                while texts and not texts[-1]:
                    texts.pop()
                if texts:
                    yield number, texts

    return Grid(rows, remarks=(f"sheet {chosen.title!r}",), unit="row", is_ragged=True)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook makes its parsers raise nearly anything
        raise InputError(f"this is not a sound xlsx workbook ({str(error)[:100]!r})") from None


def _inspect(content: bytes) -> tuple[bool, bool]:
    """Refuse a zip bomb. Tell whether there are formulas, and whether their writer left them to be calculated."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist())  # zipfile reads no more than a part declares
        limits.check_size(size, "the unpacked workbook")
        if size > limits.MOST_PACKING * max(len(content), limits.ALWAYS_SMALL // 10):
            raise InputError(f"the workbook unpacks to more than {limits.MOST_PACKING} times its size, the limit")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("this is a zip archive but not an xlsx workbook; save the table as .xlsx or as CSV")
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        has_formulas = any(_has_formula(archive, name) for name in sheets)
        return has_formulas, bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', archive.read("xl/workbook.xml")))


def _has_formula(archive: zipfile.ZipFile, name: str) -> bool:
    with archive.open(name) as part:
        tail = b""
        while block := part.read(1 << 20):
            if _FORMULA.search(tail + block):
                return True
            tail = block[-32:]
    return False


def _open(content: bytes, data_only: bool) -> Any:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)


def _choose(book: Any, sheet: str | None, likely: tuple[str, ...]) -> Any:
    by_name = {page.title: page for page in book.worksheets}
    if sheet is not None:
        if sheet not in by_name:
            hint = suggestion(str(sheet), by_name) or f"; it has {listing(list(by_name), 10)}"
            raise InputError(f"the workbook has no sheet {sheet!r}{hint}")
        return by_name[sheet]
    used = [
        name
        for name, page in by_name.items()
        if page.sheet_state == "visible" and any(cell.value is not None for row in _cells(page) for cell in row)
    ]
    if not used:
        raise InputError("the workbook is empty")
    used = [name for name in used if name.strip().lower() in likely] or used
    if len(used) > 1:
        used = [name for name in used if _has_table(by_name[name])] or used
    if len(used) > 1:
        remedy = f"name the right one {likely[0]!r}" if likely else "choose one with --sheet"
        raise InputError(f"the workbook has several sheets, {listing(used, 10)}; {remedy}")
    return by_name[used[0]]


def _has_table(page: Any) -> bool:
    """Whether a number stands beside another cell near the top, as it does not on a sheet of notes."""
    rows = ([text for text in map(_text, cells) if text] for cells in _cells(page))
    return any(len(texts) > 1 and any(map(is_number, texts)) for texts in islice(filter(None, rows), 100))


def _cells(page: Any) -> Iterator[tuple[Any, ...]]:
    page.reset_dimensions()  # some writers state a size that is too small, which would cut the table short
    rows = enumerate(page.iter_rows(), start=1)
    while True:
        with warnings.catch_warnings(action="ignore"):
            number, cells = next(rows, (0, ()))
        if not number:
            return
        if number > _MOST_ROWS:
            raise InputError(f"the sheet has more than {_MOST_ROWS:,} rows")
        yield cells


def _lacks_result(cell: Any, never_calculated: bool) -> bool:
    """Libraries that write formulas store no result, or a 0 in its place."""
    return bool(cell.data_type == "n" and (cell.value is None or (never_calculated and cell.value == 0)))


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        pattern = cell.number_format if text.isdigit() else ""
        return Exact(text.zfill(len(pattern)) if set(pattern) == {"0"} else text)  # 7 shown as 007
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).strip()
