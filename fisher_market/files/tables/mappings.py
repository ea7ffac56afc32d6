"""Tables that are kept in dicts and lists, as grids."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fisher_market.files.parsed_market import Positions
from fisher_market.files.parts import Column, name_of
from fisher_market.files.tables.blocks import Entries, Row, SparseBlock
from fisher_market.files.tables.cells import cells_of
from fisher_market.files.tables.grid import HEADER_LINE, Grid, Labels


def nested_grid(rows: Mapping[Any, Any]) -> Grid | None:
    """`{buyer: {good: value}}`. None if it has no cells, or has a list or a mapping for one, which no table can."""
    names = list(map(name_of, rows))
    labels = Labels(names.__getitem__, len(names), are_names=True, are_keys=True)
    return _grid(Column(list(rows.values()), lambda index: f"buyer {names[index]!r}"), labels)


def records_grid(records: Sequence[Any]) -> Grid | None:
    """A list with a mapping of header to cell for each row."""
    return _grid(Column(list(records), lambda index: f"row {index}"), Labels(str, len(records)))


def _grid(mappings: Column, labels: Labels) -> Grid | None:
    owners, titles, contents = mappings.by_name("values", "good")
    cells = contents.packed(float, int, np.float64, np.int64) if labels.are_keys else None
    if not titles or (cells is None and any(isinstance(thing, list | tuple | Mapping) for thing in contents.things)):
        return None
    header = Positions()
    columns = np.fromiter(map(header.__getitem__, titles), np.intp, len(titles))
    filled = Entries(owners, columns, cells_of(contents.things) if cells is None else cells)
    block = SparseBlock(range(labels.count), filled)

    def rows() -> Iterator[Row]:
        yield HEADER_LINE, list(header)
        yield from block.rows()

    return Grid(rows, width=len(header), body=block.after, labels=labels, prefers_point=True)
