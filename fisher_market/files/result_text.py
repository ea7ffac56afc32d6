"""A result as ASCII JSON, with a line for each good, buyer and period.

The text is the standard library's. It is made a column at a time, because that library's way of spelling a number
and of starting on each line would take as long as solving the market.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import pairwise, repeat
from json.encoder import encode_basestring_ascii as _quoted

import numpy as np
import orjson

from market_core.arrays import Floats
from market_core.result import Result
from market_core.result_document import Allocations, Field, Section, outline_of

_PIECE_LINES = 1000
_encode = json.JSONEncoder(allow_nan=False).encode


def result_pieces(result: Result) -> Iterator[str]:
    """The text without a final line end, in pieces, so that a large result is never held whole."""
    for index, (key, part) in enumerate(outline_of(result).items()):
        yield f"{',' if index else '{'}\n {_quoted(key)}: "
        yield from _section(part) if isinstance(part, Section) else [_spelled(part)]
    yield "\n}"


def _spelled(part: object) -> str:
    if isinstance(part, list) and part and isinstance(part[0], dict):
        return "[\n" + ",\n".join(f"  {_encode(entry)}" for entry in part) + "\n ]"
    if isinstance(part, dict) and part:
        return "{\n" + ",\n".join(f"  {_encode(name)}: {_encode(entry)}" for name, entry in part.items()) + "\n }"
    return _encode(part)


def _section(section: Section) -> Iterator[str]:
    for start in range(0, len(section.names), _PIECE_LINES):
        rows = slice(start, start + _PIECE_LINES)
        columns = map(_quoted, section.names[rows]), repeat(": "), *_columns(section.fields, rows)
        yield (",\n  " if start else "{\n  ") + ",\n  ".join(map("".join, zip(*columns, strict=False)))
    yield "\n }" if section.names else "{}"


def _columns(fields: dict[str, Field], rows: slice) -> Iterator[Iterable[str]]:
    """Columns of text which, side by side, spell a mapping for each of these rows."""
    for index, (key, field) in enumerate(fields.items()):
        label = f"{', ' if index else '{'}{_quoted(key)}: "
        if isinstance(field, list):
            yield ["" if entry is None else label + _encode(entry) for entry in field[rows]]
        elif isinstance(field, dict):
            yield from (repeat(label), *_columns(field, rows))
        elif isinstance(field, Allocations):
            yield from (repeat(label + "{"), _allocations(field, rows), repeat("}"))
        else:
            yield from (repeat(label), _numbers(field[rows]))
    yield repeat("}")


def _allocations(allocations: Allocations, rows: slice) -> list[str]:
    names, units, bounds = allocations.of_rows(rows)
    entries = list(map(": ".join, zip(map(_quoted, names), _numbers(units), strict=True)))
    return [", ".join(entries[start:end]) for start, end in pairwise(bounds)]


def _numbers(numbers: Floats) -> list[str]:
    """The shortest text that reads back as each number, or null if it is not finite."""
    if not len(numbers):
        return []
    numbers = np.ascontiguousarray(numbers, dtype=np.float64)
    texts = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode().split(",")
    sizes = np.abs(numbers)
    for index in np.flatnonzero((sizes >= 1e-9) & (sizes < 1e-4)).tolist():  # orjson has 1e-7 for Python's 1e-07
        texts[index] = repr(numbers.item(index))
    return texts
