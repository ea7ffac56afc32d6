"""Reading a table as a market, and putting in one line how it was read."""

from dataclasses import replace
from functools import partial

from fisher_market.files.content import Text
from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.tables.bounds import TableBounds
from fisher_market.files.tables.delimited import delimited_grid
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.headers import explicit_role_of, role_of
from fisher_market.files.tables.layout import CORE_ROLES, Outline, row_roles
from fisher_market.files.tables.matrix import read_matrix
from fisher_market.files.tables.matrix_layout import MatrixLayout, matrix_layout
from fisher_market.files.tables.numbers import with_numbers
from fisher_market.files.tables.rows import read_rows
from market_core.errors import InputError, plural


def read_table(content: Text | bytes, options: Options) -> ParsedMarket:
    table = TableBounds.of(_grid(content, options), find_start=options.skip is None)
    table.check_sample()
    outline = Outline.of(table, options)
    has_header = outline.header is not None
    if roles := row_roles(outline, options.layout):
        read, how = partial(read_rows, table, has_header, roles), _describe_rows(outline, roles)
    else:
        layout = matrix_layout(outline, options)
        read, how = partial(read_matrix, table, has_header, layout), _describe_matrix(outline, layout)
    parsed, notation = with_numbers(read, table.grid, options.decimal)
    market = parsed.market
    sizes = (("buyer", len(market.buyers)), ("good", len(market.goods)), ("value", len(market.values)))
    size = ", ".join(plural(count, kind) for kind, count in sizes)
    remarks = ", ".join(filter(None, (*how[1:], parsed.note, *table.remarks, notation)))
    doubts = _unread_limits(outline, roles) if roles else parsed.doubts
    guessed = table.grid.guessed or bool(doubts)
    return replace(parsed, note=f"{how[0]} ({remarks}): {size}", guessed=guessed, doubts=doubts)


def _grid(content: Text | bytes, options: Options) -> Grid:
    if isinstance(content, Text):
        if options.sheet is not None:
            raise InputError("--sheet is for workbooks, and this is text")
        return delimited_grid(content, options.sep, options.skip or 0)
    from fisher_market.files.tables.workbook import workbook_grid

    return workbook_grid(content, options.sheet, options.skip or 0)


def _describe_rows(outline: Outline, roles: dict[str, int]) -> list[str]:
    ordered = [*CORE_ROLES, *(role for role in roles if role not in CORE_ROLES)]
    unused = [position for position in outline.columns if position not in roles.values()]
    sources = {role: f"{role} from {outline.called(roles[role])}" for role in ordered}
    if roles["value"] not in outline.given and role_of(outline.title(roles["value"])) != "value":
        sources["value"] += " with higher taken as better"
    return ["rows", *sources.values(), _left_out(outline, unused)]


def _unread_limits(outline: Outline, roles: dict[str, int]) -> tuple[str, ...]:
    return tuple(
        f"Left out {outline.called(position)}; give --columns {role}={position + 1} to read it, "
        f"or --columns skip={position + 1} if that is right."
        for position in outline.columns
        if position not in (*roles.values(), *outline.given) and (role := explicit_role_of(outline.title(position)))
    )


def _describe_matrix(outline: Outline, layout: MatrixLayout) -> list[str]:
    row, column = layout.axes.row, layout.axes.column
    return [
        "a matrix",
        f"a row for each {row}, "
        + ("numbered from 1" if layout.names is None else f"named by {outline.called(layout.names)}"),
        f"{column}s " + ("named by the header" if outline.header else "numbered from 1"),
        *(f"{what} from {outline.called(position)}" for what, position in layout.terms.items()),
        _left_out(outline, layout.skipped),
    ]


def _left_out(outline: Outline, positions: list[int]) -> str:
    more = f" and {len(positions) - 5} more" if len(positions) > 5 else ""
    return f"leaving out {' and '.join(map(outline.called, positions[:5]))}{more}" if positions else ""
