"""Writing a result: result.json, prices.csv, allocation.csv and, if there are tasks, tasks.csv."""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from fisher_market.files.atomic import unwritable, write_files
from fisher_market.files.content import label_of
from market_core.arrays import owners_of
from market_core.errors import InputError
from market_core.result import Result

_FILES = ("prices.csv", "allocation.csv", "result.json")
_TASKS_FILE, _TASKS_HEADER = "tasks.csv", "buyer,task,units\n"
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@－＝＋＠])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')  # some locales split at ";"


def prepare_folder(out: Path) -> None:
    """Make the folder and try it, so that a long run does not end with nowhere to write."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise unwritable(out, error) from None
    for name in _FILES:
        if (out / name).is_dir():
            raise InputError(f"{label_of(out / name)}: cannot be written: it is a folder")


def write_result(result: Result, out: Path) -> None:
    """result.json comes last, so whoever sees the new one finds the tables that go with it."""
    prepare_folder(out)
    contents = (_price_lines(result), _allocation_lines(result), [result_json(result), "\n"])
    tasks = {out / _TASKS_FILE: _task_lines(result)} if result.tasks else {}
    write_files(tasks | {out / name: content for name, content in zip(_FILES, contents, strict=True)})
    if not tasks:
        _remove_earlier_tasks(out / _TASKS_FILE)


def file_names(result: Result) -> list[str]:
    """Those that `write_result` writes."""
    return ["result.json", "prices.csv", "allocation.csv", *([_TASKS_FILE] if result.tasks else [])]


def result_json(result: Result) -> str:
    """The result as ASCII JSON without a final line end, with a line for each good and buyer."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def spelled(value: object) -> str:
        if not (isinstance(value, dict) and value):
            return encode(value)
        return "{\n" + ",\n".join(f"  {encode(name)}: {encode(entry)}" for name, entry in value.items()) + "\n }"

    return "{\n" + ",\n".join(f" {encode(key)}: {spelled(value)}" for key, value in result.to_dict().items()) + "\n}"


def csv_cell(name: str) -> str:
    """A name as a CSV cell. An apostrophe keeps a spreadsheet from running it as a formula."""
    text = f"'{name}" if _FORMULA.match(name) else name
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _remove_earlier_tasks(path: Path) -> None:
    """A file of that name with another header is the user's own, and stays."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return
    try:
        with path.open("rb") as file:
            header = file.read(len(_TASKS_HEADER))
        if header == _TASKS_HEADER.encode():
            path.unlink()
    except OSError as error:
        raise unwritable(path, error) from None


def _task_lines(result: Result) -> Iterator[str]:
    yield _TASKS_HEADER
    for buyer, tasks in result.tasks.items():
        for task, units in tasks.items():
            yield f"{csv_cell(buyer)},{csv_cell(task)},{units!r}\n"


def _price_lines(result: Result) -> Iterator[str]:
    yield "good,price,sold\n"
    for good, price, sold in zip(result.goods, result.prices.tolist(), result.sold.tolist(), strict=True):
        yield f"{csv_cell(good)},{price!r},{sold!r}\n"


def _allocation_lines(result: Result) -> Iterator[str]:
    yield "buyer,good,units,spent\n"
    buyers, goods = list(map(csv_cell, result.buyers)), list(map(csv_cell, result.goods))
    money = result.units * result.prices[result.unit_goods]
    columns = owners_of(result.bounds), result.unit_goods, result.units, money
    for buyer, good, units, spent in zip(*(column.tolist() for column in columns), strict=True):
        yield f"{buyers[buyer]},{goods[good]},{units!r},{spent!r}\n"
