"""Delimited text as a grid: finds the separator, and splits lines at it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from fisher_market.files.content import Text
from fisher_market.files.tables.blocks import Row
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.headers import is_label, role_of
from fisher_market.files.tables.numbers import is_number
from market_core.errors import InputError

# The comma comes late because it also turns up inside numbers and names; a space stands for any run of them.
_SEPARATORS = ("\t", ";", "::", "|", ",")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_STAND_IN = "\x01"  # for a separator that the csv module cannot take
_QUOTED = r'"[^"]*"'


def delimited_grid(text: Text, sep: str | None, skip: int = 0, likely: str | None = None) -> Grid:
    """`likely` is a separator to try before the usual ones."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', text.lines().readline(100), re.IGNORECASE)  # Excel's first line
    skip = min(max(skip, bool(declared)), 1 << 40)
    if sep is None and declared:
        sep = declared[1]
    elif sep is None:
        sample = "".join(islice(text.lines(), skip, skip + 100))[: 1 << 18]
        sep = _separator_of(sample, [_SPELLED.get(likely, likely)] if likely else [])
    separator = _SPELLED.get(sep, sep)
    spelled = {"\t": "tabs", " ": "spaces"}.get(separator, repr(separator))
    return Grid(
        lambda: _with_aligned_header(_rows(islice(text.lines(), skip, None), separator, skip), separator),
        remarks=(f"split at {spelled}" if separator != "," else "", text.remark),
        prefers_point=separator not in (";", "\t"),
        guessed=text.guessed,
    )


def _rows(lines: Iterable[str], separator: str, skipped: int = 0, strict: bool = True) -> Iterator[Row]:
    simple = len(separator) == 1 and separator != " "
    delimiter = separator if simple else _STAND_IN
    if not simple:
        lines = _with_stand_in(lines, separator)
    reader = csv.reader(_unpadded(lines, delimiter), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line, strip = skipped + 1, str.strip
    try:
        for row in reader:
            cells = list(map(strip, row))
            if any(cells) and cells[0] != "\x1a":  # DOS ended files so
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        cause = "a cell is too long, or a quote is not closed" if "limit" in str(error) else "a quote is out of place"
        raise InputError(f"line {line}: {cause}") from None


def _with_aligned_header(rows: Iterator[Row], separator: str) -> Iterator[Row]:
    """NumPy writes "# " before its header, and R gives its column of row names no header at all."""
    top = list(islice(rows, 5))
    if len(top) > 1 and len({len(cells) for _, cells in top[1:]}) == 1:
        (line, header), below = top[0], top[1][1]
        if header[0].startswith("#") and "#" not in "".join(header[1:]) and all(map(is_number, below)):
            bare = header[1:] if header[0] == "#" and separator == " " else [header[0].removeprefix("# "), *header[1:]]
            top[0] = (line, bare if len(bare) == len(below) > 1 else header)
        elif separator != "," and 1 < len(header) == len(below) - 1 and below[-1] and any(map(is_number, below[1:])):
            heads_names = role_of(header[0]) == "buyer" or is_label(header[0]) or not header[0]
            if not any(map(is_number, header)) and (not heads_names or below[0] == "1") and top[1][0] == line + 1:
                top[0] = (line, ["", *header])
    return chain(top, rows)


def _with_stand_in(lines: Iterable[str], separator: str) -> Iterator[str]:
    outside_quotes = re.compile(f"({_QUOTED})|" + (r"[ \t]+" if separator == " " else re.escape(separator)))
    for line in lines:
        if '"' in line:
            yield outside_quotes.sub(lambda found: found[1] or _STAND_IN, line.strip(" ").rstrip())
        else:
            yield _STAND_IN.join(line.split()) if separator == " " else line.replace(separator, _STAND_IN)


def _unpadded(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Drop padding around quoted cells, which the csv module would refuse or keep as text."""
    mark = re.escape(delimiter)
    space = rf"[^\S\r\n{mark}]"
    padded = re.compile(rf'"{space}|{space}"')
    cell = re.compile(rf"(?:^|(?<={mark})){space}*+((?:{_QUOTED})++){space}*+(?={mark}|[\r\n]|$)")
    for line in lines:
        yield cell.sub(r"\1", line) if '"' in line and padded.search(line) else line


def _separator_of(sample: str, likely: list[str]) -> str:
    """The first separator that sets a number apart in most lines."""
    splits: dict[str, int] = {}
    for separator in (*likely, *_SEPARATORS, " "):
        try:
            rows = [cells for _, cells in _rows(io.StringIO(sample, newline=""), separator, strict=False)]
        except InputError:
            continue
        split = [cells for cells in rows if len(cells) > 1 and not _is_padding(cells)]
        with_digits = sum(any(map(str.isdigit, "".join(cells))) for cells in rows[len(rows) // 2 :])
        apart = sum(cells in split and any(map(is_number, cells)) for cells in rows[len(rows) // 2 :])
        if separator == " " and any(splits.values()):
            break
        if 2 * apart > with_digits and (separator != " " or len(split) == len(rows)):
            return separator
        splits[separator] = len(split) if separator != " " else 0
    return max(splits, key=lambda separator: (splits[separator], separator == ","), default=",")


def _is_padding(cells: list[str]) -> bool:
    """Whether the split fell at tabs that only pad the true separator."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and (filled[0].endswith((",", ";")) or filled[1].startswith((",", ";")))
