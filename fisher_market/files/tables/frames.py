"""Tables that are kept by column, as grids: pandas' DataFrames, and those of polars, Arrow and others by narwhals."""

import io
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fisher_market.files.limits import check_count, check_size
from fisher_market.files.parts import name_of
from fisher_market.files.tables.blocks import ColumnBlock, Named, Row
from fisher_market.files.tables.cells import Cells, cells_of, texts_of
from fisher_market.files.tables.grid import HEADER_LINE, Grid, Labels
from fisher_market.files.tables.headers import role_of
from market_core.errors import InputError

_CELLS_AT_ONCE = 60_000  # a little more than the sample that the layout is judged by


def frame_grid(frame: Any) -> Grid | None:
    """None if this is not a DataFrame or the like. A library is used only if the caller has imported it."""
    if "pandas" in sys.modules and isinstance(frame, sys.modules["pandas"].DataFrame):
        return _pandas_grid(frame)
    if isinstance(frame, np.ndarray) and frame.dtype.names and frame.ndim == 1:
        return lists_grid({name: frame[name].tolist() for name in frame.dtype.names})
    if not (hasattr(type(frame), "columns") or hasattr(type(frame), "schema")):
        return None
    import narwhals

    if (arrow := sys.modules.get("pyarrow")) and isinstance(frame, arrow.RecordBatch | arrow.Table):
        frame = _with_index_first(arrow.table(frame))
    try:
        wrapped = narwhals.from_native(frame, pass_through=True)
    except narwhals.exceptions.DuplicateError:
        raise InputError("two columns have the same header") from None
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    return _narwhals_grid(wrapped) if isinstance(wrapped, narwhals.DataFrame) else None


def parquet_grid(content: bytes) -> Grid:
    try:
        import pyarrow.parquet  # type: ignore[import-untyped]
    except ImportError:
        raise InputError("Parquet files need pyarrow: pip install 'fisher-market[parquet]'") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_count(file.metadata.num_rows)
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns, "the unpacked table")
        table = file.read(use_threads=False)
        table.validate(full=True)
        grid = frame_grid(table)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"this is not a sound Parquet file ({str(error)[:100]!r})") from None
    assert grid is not None
    return grid


def lists_grid(columns: dict[Any, Sequence[Any]]) -> Grid:
    """A table given as a list for each header."""
    lengths = set(map(len, columns.values()))
    if len(lengths) > 1:
        raise InputError("the columns differ in length")
    cells = [cells_of(list(column)) for column in columns.values()]
    return _grid(list(columns), lambda position, rows: cells[position][rows], Labels(str, max(lengths, default=0)))


def _grid(
    titles: Sequence[Any],
    read: Callable[[int, slice], Cells],
    labels: Labels,
    factorize: Callable[[int, slice], Named] | None = None,
) -> Grid:
    header = list(map(name_of, titles))
    if not header:
        raise InputError("the table has no columns")

    def rows() -> Iterator[Row]:
        yield HEADER_LINE, header
        step = min(_CELLS_AT_ONCE // len(header) + 6, 1000)
        for start in range(0, labels.count, step):
            columns = [texts_of(read(position, slice(start, start + step))) for position in range(len(header))]
            yield from enumerate(map(list, zip(*columns, strict=True)), start)

    def body(after: int) -> ColumnBlock:
        return ColumnBlock(range(after + 1, labels.count), read, factorize)

    return Grid(rows, width=len(header), body=body, labels=labels, prefers_point=True)


def _pandas_grid(frame: Any) -> Grid:
    if frame.columns.nlevels > 1:
        raise InputError("the DataFrame has several levels of columns, but needs one")
    has_values = any(role_of(name_of(label)) == "value" for label in frame.columns)
    if frame.index.nlevels > 1 or (role_of(name_of(frame.index.name)) and has_values):
        frame = frame.reset_index(allow_duplicates=True)
    columns, index = [column.array for _, column in frame.items()], frame.index
    blanks, are_names = index.isna(), index.dtype.kind not in "iu" or index.name is not None
    labels = Labels(
        lambda line: "" if blanks[line] else name_of(index[line]), len(index), name_of(index.name), are_names
    )

    def factorize(position: int, rows: slice) -> Named:
        codes, distinct = columns[position][rows].factorize()
        return list(map(name_of, distinct)), codes

    return _grid(frame.columns, lambda position, rows: _pandas_cells(columns[position][rows]), labels, factorize)


def _pandas_cells(column: Any) -> Cells:
    kind, blanks = column.dtype.kind, np.asarray(column.isna())
    if kind in "biu" and not blanks.any():
        return np.asarray(column, dtype={"b": np.bool_, "i": np.int64, "u": np.uint64}[kind])
    if kind in "bf":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    return cells_of(np.where(blanks, "", np.asarray(column.astype(object))).tolist())


def _with_index_first(table: Any) -> Any:
    """pandas puts its index last in an Arrow table, or only describes it if it is a range."""
    for index in reversed((table.schema.pandas_metadata or {}).get("index_columns", ())):
        if isinstance(index, dict):
            labels = range(index["start"], index["stop"], index["step"])
            if len(labels) == len(table) and (index["name"] or labels != range(len(table))):
                table = table.add_column(0, name_of(index["name"]), [np.array(labels)])
        elif index in table.column_names:
            table = table.drop_columns(index).add_column(0, index, table[index])
    return table


def _narwhals_grid(frame: Any) -> Grid:
    from narwhals import Boolean

    columns = list(frame.iter_columns())

    def read(position: int, rows: slice) -> Cells:
        column = columns[position][rows]
        if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
            return np.asarray(column.to_numpy())
        things = column.to_list()
        return np.array(things, dtype=float) if column.dtype == Boolean else cells_of(things)

    return _grid(frame.columns, read, Labels(str, len(frame)))
