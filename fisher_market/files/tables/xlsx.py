"""The parts of an xlsx file. Only filled cells cost anything, wherever they are, and namespaces do not matter, so
Strict Open XML is read like the usual kind. openpyxl's reader does neither, but its dates and addresses are used.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse  # type: ignore[import-untyped]
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string, get_column_letter, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from fisher_market.files import limits
from fisher_market.files.foreign import foreign_archive
from fisher_market.files.tables.cells import Exact
from market_core.errors import InputError

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_EAST_ASIAN_DATES = (*range(27, 37), *range(50, 59))  # built-in formats that openpyxl does not list
_YES = ("1", "true")


class Cell(NamedTuple):
    row: int  # from 1, as the user sees it
    column: int  # from 0
    text: str


class Sheet(NamedTuple):
    cells: list[Cell]  # the filled ones, as the user sees them
    merged: list[tuple[range, range]]  # the rows and columns of each merged cell
    uncalculated: list[Cell]  # formulas without a result, each with its address as its text


class Book:
    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(part.file_size for part in self._archive.infolist())  # zipfile reads no more than a part declares
        limits.check_size(size, "the unpacked workbook")
        if size > limits.MOST_PACKING * max(len(content), limits.ALWAYS_SMALL // 10):
            raise InputError(f"the workbook unpacks to more than {limits.MOST_PACKING} times its size, the limit")
        if "xl/workbook.xml" not in self._archive.namelist():
            raise foreign_archive(self._archive.namelist())
        links = [dict(link.attrib) for _, link in self._elements("xl/_rels/workbook.xml.rels", "Relationship")]
        paths = {link["Id"]: posixpath.normpath(posixpath.join("/xl", link["Target"]))[1:] for link in links}
        kinds = {link["Id"]: link["Type"].rpartition("/")[2] for link in links}
        parts = {kinds[link]: path for link, path in paths.items()}
        self.sheets: dict[str, str] = {}  # each one's path, by its name
        self.visible: list[str] = []
        self._epoch, self._never_calculated = WINDOWS_EPOCH, False
        for tag, element in self._elements("xl/workbook.xml", "sheet", "workbookPr", "calcPr"):
            said = {_local(key): text for key, text in element.items()}
            if tag == "sheet" and kinds[said["id"]] == "worksheet":
                self.sheets[name := _unescaped(said["name"])] = paths[said["id"]]
                self.visible += [name] * (said.get("state", "visible") == "visible")
            self._epoch = MAC_EPOCH if said.get("date1904") in _YES else self._epoch
            self._never_calculated |= said.get("fullCalcOnLoad") in _YES
        self._strings = [_text_in(item) for _, item in self._elements(parts.get("sharedStrings", ""), "si")]
        self._formats = self._number_formats(parts.get("styles", ""))

    def sheet(self, name: str) -> Sheet:
        sheet, row = Sheet([], [], []), 0
        if self.sheets[name] not in self._archive.namelist():
            raise KeyError(f"the sheet {name} is missing")
        for tag, element in self._elements(self.sheets[name], "row", "mergeCell"):
            if tag == "row":
                row = int(element.get("r", row + 1))
                self._add_row(sheet, row, element)
            elif (bounds := range_boundaries(element.attrib["ref"])) and all(bounds):
                left, top, right, bottom = (bound or 0 for bound in bounds)
                sheet.merged.append((range(top, bottom + 1), range(left - 1, right)))
        return sheet

    def _add_row(self, sheet: Sheet, row: int, element: Element) -> None:
        column = -1
        for cell in element:
            address = cell.get("r")
            column = column_index_from_string(address.rstrip("0123456789")) - 1 if address else column + 1
            inside = {_local(child.tag): child for child in cell}
            kind, stored = cell.get("t", "n"), (inside["v"].text or "" if "v" in inside else "")
            # Libraries that write formulas store no result, or a 0 in its place.
            if "f" in inside and kind == "n" and (not stored or (self._never_calculated and float(stored) == 0)):
                sheet.uncalculated.append(Cell(row, column, f"{get_column_letter(column + 1)}{row}"))
            elif text := _text_in(inside["is"]) if "is" in inside else stored and self._shown(stored, kind, cell):
                sheet.cells.append(Cell(row, column, text))

    def _shown(self, stored: str, kind: str, cell: Element) -> str:
        if kind == "s":
            return self._strings[int(stored)]
        if kind == "b":
            return "TRUE" if stored in _YES else "FALSE"
        if kind == "d":
            return stored.replace("T", " ").removesuffix("Z").removesuffix(" 00:00:00")
        if kind != "n":
            return _unescaped(stored).strip()
        pattern, is_date = self._formats.get(cell.get("s", "0"), ("", False))
        if is_date:
            try:
                return str(from_excel(float(stored), self._epoch)).removesuffix(" 00:00:00")
            except (OverflowError, ValueError):
                return "#VALUE!"
        text = str(int(stored)) if stored.isdigit() else repr(float(stored)).removesuffix(".0")
        return Exact(text.zfill(len(pattern)) if text.isdigit() and set(pattern) == {"0"} else text)  # 7 shown as 007

    def _number_formats(self, path: str) -> dict[str, tuple[str, bool]]:
        """For each style: its pattern, and whether that shows a date."""
        patterns = dict.fromkeys(_EAST_ASIAN_DATES, "yyyy") | BUILTIN_FORMATS
        used: list[int] = []
        for tag, element in self._elements(path, "numFmts", "cellXfs"):
            if tag == "numFmts":
                patterns |= {int(own.attrib["numFmtId"]): own.get("formatCode", "") for own in element}
            else:
                used = [int(style.get("numFmtId", 0)) for style in element]
        shown = (patterns.get(number, "") for number in used)
        return {str(style): (pattern, is_date_format(pattern)) for style, pattern in enumerate(shown)}

    def _elements(self, path: str, *tags: str) -> Iterator[tuple[str, Element]]:
        """Each is emptied once the next is asked for. A part that is missing has none."""
        if path in self._archive.namelist():
            with self._archive.open(path) as part:
                for _, element in iterparse(part, forbid_dtd=True):
                    if (tag := _local(element.tag)) in tags:
                        yield tag, element
                        element.clear()


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _text_in(item: Element) -> str:
    """The text of all its runs, without any guide to their pronunciation."""
    parts = (part for child in item if _local(child.tag) != "rPh" for part in child.iter())
    return _unescaped("".join(part.text or "" for part in parts if _local(part.tag) == "t")).strip()


def _unescaped(text: str) -> str:
    """Excel writes a carriage return as _x000D_, and a character beyond 16 bits may be two such codes."""
    if "_x" not in text:
        return text
    spelled = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
    return spelled.encode("utf-16", "surrogatepass").decode("utf-16", "replace").replace("\r\n", "\n")
