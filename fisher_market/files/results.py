"""Writing a result: result.json, and a CSV file for each of its tables."""

import os
import tempfile
from itertools import chain
from pathlib import Path

from fisher_market.files.atomic import unwritable, write_files
from fisher_market.files.content import label_of
from fisher_market.files.result_tables import TABLES, tables_of
from fisher_market.files.result_text import result_pieces
from market_core.errors import InputError
from market_core.result import Result

_DOCUMENT = "result.json"


def prepare_folder(out: Path) -> None:
    """Make the folder and try it, so that a long run does not end with nowhere to write."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise unwritable(out, error) from None
    for name in (_DOCUMENT, *(table.name for table in TABLES if table.field is None)):
        if (out / name).is_dir():
            raise InputError(f"{label_of(out / name)}: cannot be written: it is a folder")


def write_result(result: Result, out: Path) -> None:
    """result.json comes last, so whoever sees the new one finds the tables that go with it."""
    prepare_folder(out)
    tables = {out / table.name: chain([f"{table.header}\n"], table.lines(result)) for table in tables_of(result)}
    write_files(tables | {out / _DOCUMENT: chain(result_pieces(result), "\n")})
    for table in TABLES:
        if out / table.name not in tables:
            _remove_earlier(out / table.name, table.header)


def file_names(result: Result) -> list[str]:
    """Those that `write_result` writes."""
    return [_DOCUMENT, *(table.name for table in tables_of(result))]


def result_json(result: Result) -> str:
    """The result as ASCII JSON without a final line end, with a line for each good, buyer and period."""
    return "".join(result_pieces(result))


def _remove_earlier(path: Path, header: str) -> None:
    """A file of that name with another header is the user's own, and stays."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return
    try:
        with path.open("rb") as file:
            is_ours = file.read(len(header) + 1) == f"{header}\n".encode()
        if is_ours:
            path.unlink()
    except OSError as error:
        raise unwritable(path, error) from None
