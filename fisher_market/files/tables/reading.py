"""Reading a table as a market, and putting in one line how it was read."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.tables.bounds import TableBounds
from fisher_market.files.tables.choices import choices_layout, lists_choices, read_choices
from fisher_market.files.tables.doubts import Doubts
from fisher_market.files.tables.grid import Grid
from fisher_market.files.tables.headers import explicit_role_of, role_of
from fisher_market.files.tables.lookalikes import lookalike_doubts
from fisher_market.files.tables.matrix import read_matrix
from fisher_market.files.tables.matrix_layout import MatrixLayout, matrix_layout
from fisher_market.files.tables.numbers import Numbers, with_numbers, words_in
from fisher_market.files.tables.outline import Outline
from fisher_market.files.tables.ranks import check_for_ranks, with_points
from fisher_market.files.tables.rows import read_rows
from fisher_market.files.tables.rows_layout import CORE_ROLES, row_roles
from market_core.errors import listing, plural

_NAMES_SHOWN = 3


def read_table(grid: Grid, options: Options) -> ParsedMarket:
    if options.layout == "choices":
        grid = replace(grid, is_ragged=True)
    table = TableBounds.of(grid, find_start=options.skip is None, words=words_in(options))
    table.check_sample()
    outline = Outline.of(table, options)
    if options.layout is None and options.ranks is not False and lists_choices(outline):
        return read_table(grid, replace(options, layout="choices"))
    read: Callable[[Numbers], ParsedMarket]
    if roles := row_roles(outline, options):
        read, how = partial(read_rows, table, outline.has_header, roles), _describe_rows(outline, roles, options)
        values, skipped = [roles["value"]], []
        _say_unread_limits(outline, roles)
    elif options.layout == "choices":
        layout = choices_layout(outline, options)
        read = partial(read_choices, table, outline, layout, options.missing_words)
        how, values, skipped = _describe_choices(outline, layout), [], layout.skipped
    else:
        layout = matrix_layout(outline, options)
        read, how = partial(read_matrix, table, outline, layout), _describe_matrix(outline, layout)
        values, skipped = list(layout.values), layout.skipped
    parsed, notation = with_numbers(read, grid, options)
    remarks = ", ".join(filter(None, (*how[1:], parsed.note, *table.remarks, notation)))
    # Nobody sees a program's note unless it is a guess, and leaving out a column of numbers is one.
    guessed = grid.guessed or any(not _is_plainly_no_good(outline, position) for position in skipped)
    lists_goods = parsed.lists_goods and not (grid.labels and grid.labels.are_keys and not parsed.has_supplies)
    parsed = replace(parsed, note=f"{how[0]} ({remarks})", guessed=guessed, lists_goods=lists_goods)
    headers = [outline.title(position) for position in values if position not in outline.given]
    has_zeros = any("0" in outline.columns[position] for position in values)
    return examined(parsed, options, outline.doubts, headers or None, has_zeros)


def examined(
    parsed: ParsedMarket, options: Options, doubts: Doubts, headers: list[str] | None, has_zeros: bool
) -> ParsedMarket:
    """The last steps, for a table or an array: ranks become points, and the note says who is in the market.

    `headers` are those of the values, or None if the user has said what the values are.
    """
    points = ""
    if options.holds_ranks:
        parsed, points = with_points(parsed, options, doubts)
        if has_zeros:
            doubts.say("Took a rank of 0 as no rank; give --missing 0 if that is right, or add 1 to each rank if not.")
    elif headers is not None and options.ranks is None and not options.scores:
        check_for_ranks(parsed.market, doubts, headers)
    market, sizes = parsed.market, []
    for kind, names in (("buyer", market.buyers), ("good", market.goods)):
        sizes.append(plural(len(names), kind) + (f" ({listing(names, _NAMES_SHOWN)})" if names else ""))
        for doubt in lookalike_doubts(kind, names):
            doubts.say(doubt)
    note = f"{parsed.note}: {', '.join(sizes)}, {plural(len(market.values), 'value')}. {points}"
    return replace(parsed, note=note.rstrip(), doubts=doubts.sentences())


def _is_plainly_no_good(outline: Outline, position: int) -> bool:
    return position in outline.given or not outline.holds_numbers(position) or not outline.title(position)


def _describe_rows(outline: Outline, roles: dict[str, int], options: Options) -> list[str]:
    ordered = [*CORE_ROLES, *(role for role in roles if role not in CORE_ROLES)]
    unused = [position for position in outline.columns if position not in roles.values()]
    sources = {role: f"{role} from {outline.called(roles[role])}" for role in ordered}
    is_known = roles["value"] in outline.given or role_of(outline.title(roles["value"])) == "value"
    if not is_known and options.ranks is None:
        sources["value"] += " with higher taken as better"
    return ["rows", *sources.values(), _left_out(outline, unused)]


def _say_unread_limits(outline: Outline, roles: dict[str, int]) -> None:
    for position in outline.columns:
        if position not in (*roles.values(), *outline.given) and (role := explicit_role_of(outline.title(position))):
            key = outline.key(position)
            outline.doubts.say(
                f"Left out {outline.called(position)}; give --columns {role}={key} to read it, "
                f"or --columns skip={key} if that is right."
            )


def _describe_matrix(outline: Outline, layout: MatrixLayout) -> list[str]:
    columns = f"{layout.axes.column}s " + ("named by the header" if outline.header else "numbered from 1")
    return ["a matrix", *_describe_columns(outline, layout, columns)]


def _describe_choices(outline: Outline, layout: MatrixLayout) -> list[str]:
    first = outline.called(next(iter(layout.values)))
    return ["lists of choices", *_describe_columns(outline, layout, f"the best choice first, from {first}")]


def _describe_columns(outline: Outline, layout: MatrixLayout, values: str) -> list[str]:
    unnamed = "named by its label" if outline.labels else "numbered from 1"
    names = unnamed if layout.names is None else f"named by {outline.called(layout.names)}"
    terms = [f"{what} from {outline.called(position)}" for what, position in layout.terms.items()]
    return [f"a row for each {layout.axes.row}, {names}", values, *terms, _left_out(outline, layout.skipped)]


def _left_out(outline: Outline, positions: list[int]) -> str:
    more = f" and {len(positions) - 5} more" if len(positions) > 5 else ""
    return f"leaving out {' and '.join(map(outline.called, positions[:5]))}{more}" if positions else ""
