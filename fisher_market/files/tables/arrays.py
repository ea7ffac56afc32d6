"""Matrices of nothing but numbers: arrays, nested lists, SciPy's sparse formats, and .npy and Matrix Market files."""

import io
import sys
import tokenize
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fisher_market.files.limits import MOST_NUMBERED, check_count
from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.parts import number_of, shown
from fisher_market.files.tables.doubts import Doubts
from fisher_market.files.tables.matrix_layout import TRANSPOSED, UPRIGHT
from fisher_market.files.tables.matrix_review import Matrix, reviewed
from fisher_market.files.tables.numbers import Numbers
from fisher_market.files.tables.reading import examined
from market_core.arrays import Floats
from market_core.checks import check_amounts
from market_core.errors import InputError


def is_sparse(values: Any) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(values))


def read_array(values: Any, options: Options, first: int = 0) -> ParsedMarket:
    """Buyers and goods are named by their positions, counted from `first`."""
    options.refuse_for("a matrix of numbers", "layout", "ranks", "scores", "missing")
    if options.layout in ("rows", "choices"):
        raise InputError(
            f"--layout {options.layout} is for a table with named columns, and this is a matrix of numbers"
        )
    if is_sparse(values):
        _check_shape(values.shape)
        entries = values.tocoo(copy=True)
        entries.sum_duplicates()  # which is what repeated entries mean to SciPy
        shape, rows, columns, numbers = entries.shape, entries.row, entries.col, _real(entries.data)
        has_zeros = not numbers.all()
    else:
        dense = _dense(values)
        rows, columns = np.nonzero(dense)
        shape, numbers, has_zeros = dense.shape, dense[rows, columns], len(rows) < dense.size
    axes = TRANSPOSED if options.layout == "transposed" else UPRIGHT
    row_names, column_names = (list(map(str, range(first, first + count))) for count in shape)

    def place(index: int) -> str:
        return f"{axes.row} {row_names[rows[index]]!r}, {axes.column} {column_names[columns[index]]!r}"

    if options.scores is None and options.missing is None:
        check_amounts(numbers, "value", place)
    else:
        numbers = np.nan_to_num(Numbers(options, ".").read(numbers, "value", place))
    doubts = Doubts(stops=False)
    matrix = Matrix(
        axes,
        (row_names, column_names),
        (rows.astype(np.intp, copy=False), columns.astype(np.intp, copy=False)),
        numbers,
    )
    parsed = reviewed(matrix, lambda axis, name: "", doubts, options.layout)
    note = f"a matrix (a row for each {axes.row}, rows and columns numbered from {first})"
    return examined(replace(parsed, note=note), options, doubts, [], has_zeros and "0" not in options.missing_words)


def npy_array(content: bytes) -> Any:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)  # a pickle could run any code
    except (ValueError, EOFError, SyntaxError, TypeError, MemoryError, OverflowError, tokenize.TokenError) as error:
        cause = "it holds Python objects, not numbers" if "allow_pickle" in str(error) else str(error)[:100]
        raise InputError(f"this .npy file cannot be read ({cause!r})") from None


def matrix_market_array(text: str) -> Any:
    from scipy.io import mminfo, mmread

    content = "\n".join(text.splitlines()).encode() + b"\n"
    try:
        entries = mminfo(io.BytesIO(content))[2]
        if entries > len(content):
            raise InputError(f"its size line promises {entries:,} entries, which is more than the file holds")
        check_count(entries)
        return mmread(io.BytesIO(content))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is not a sound Matrix Market file ({str(error)[:100]!r})") from None


def _dense(values: Any) -> Floats:
    try:
        array = np.asarray(np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else values)
    except ValueError:
        raise InputError("the rows of values differ in length; each needs one number for each good") from None
    if array.ndim == 0:
        raise InputError(f"the values must be a market, a path, a matrix, a dict or a DataFrame, not {shown(values)}")
    _check_shape(array.shape)
    if array.dtype.kind not in "OUS":
        return _real(array)
    cells = np.ndenumerate(np.array(values, dtype=object))
    numbers = [number_of(cell, f"value at [{row}, {column}]") for (row, column), cell in cells]
    return np.reshape(numbers, array.shape)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"the values need a row for each buyer and a column for each good, but have shape {shape}")
    if sum(shape) > MOST_NUMBERED:
        raise InputError(f"the values have shape {shape}, but the limit is {MOST_NUMBERED:,} rows and columns together")


def _real(array: NDArray[Any]) -> Floats:
    if array.dtype.kind not in "biuf":
        raise InputError(f"the values must be real numbers, not {array.dtype}")
    return array.astype(np.float64, copy=False)
