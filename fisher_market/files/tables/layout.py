"""Deciding whether a table has a header, whether it is rows or a matrix, and what each column of rows is."""

from dataclasses import dataclass, field

from fisher_market.files.options import Options
from fisher_market.files.tables.bounds import TableBounds, holds_text
from fisher_market.files.tables.headers import (
    SKIP,
    explicit_role_of,
    is_aside,
    is_in_units,
    is_label,
    is_remark,
    role_of,
    roles_given,
    suggests_lower_is_better,
)
from fisher_market.files.tables.numbers import is_blank, is_missing, is_number
from market_core.errors import InputError, suggestion

CORE_ROLES = ("buyer", "good", "value")
_NAME_COLUMNS = "name them with --columns, such as --columns buyer,good,value"


@dataclass(frozen=True)
class Outline:
    """What is known of a table's columns before their roles are settled."""

    header: list[str] | None
    columns: dict[int, list[str]]  # the first cells of each column that is in use
    text: list[int]  # the columns that hold text
    given: dict[int, str]  # roles from --columns
    given_rows: dict[str, str] = field(default_factory=dict)  # and those that it gives to a matrix's rows, by name

    @classmethod
    def of(cls, table: TableBounds, options: Options) -> "Outline":
        given, given_rows = roles_given(options.columns, table.sample[0])
        has_header = _has_header(table, given, options) if options.header is None else options.header
        if len(table.sample) == has_header:
            raise InputError("the table has a header and no rows")
        columns = {position: table.column(position, has_header) for position in sorted({*table.used(), *given})}
        text = [position for position, cells in columns.items() if holds_text(cells)]
        return cls(table.sample[0] if has_header else None, columns, text, given, given_rows)

    def is_remark(self, position: int) -> bool:
        """Whether this is a column of comments, which is left out unless --columns wants it."""
        has_numbers = position not in self.text and any(self.columns[position])
        return is_remark(self.title(position)) and position not in self.given and not has_numbers

    def title(self, position: int) -> str:
        return self.header[position] if self.header else ""

    def called(self, position: int) -> str:
        return repr(self.title(position)) if self.title(position) else f"column {position + 1}"


def row_roles(outline: Outline, layout: str | None) -> dict[str, int] | None:
    """Each role's column if the table is rows of buyer, good and value, or None if it is a matrix."""
    if layout in ("matrix", "transposed"):
        return None
    claims: dict[str, list[int]] = {}
    for position, role in outline.given.items():
        claims.setdefault(role, []).append(position)
    told = set(claims)
    for position in outline.columns:
        usual = role_of(outline.title(position))
        if position not in outline.given and usual and usual not in told:
            claims.setdefault(usual, []).append(position)
    claimed = {position for positions in claims.values() for position in positions}
    free = [position for position in outline.columns if position not in claimed and not outline.is_remark(position)]
    explicit = _explicit_columns(outline, claims, free)
    rest = [position for position in free if position not in explicit]
    is_rows = layout == "rows" or "good" in told or _looks_like_rows(outline, claims, free)
    if not is_rows and not (len(outline.text) > 1 and _looks_like_rows(outline, claims, rest)):
        return None
    for name in outline.given_rows:
        raise InputError(f"--columns: there is no column {name!r}{suggestion(name, outline.header or [])}")
    for position, role in explicit.items():
        claims.setdefault(role, []).append(position)
    free = rest
    roles = {role: _only(outline, role, positions) for role, positions in claims.items() if role != SKIP}
    _fill_in(outline, roles, free, sure=layout == "rows")
    for position in free:
        is_known = position in outline.text or is_aside(outline.title(position)) or _counts_rows(outline, position)
        if position not in roles.values() and not outline.given and not is_known and any(outline.columns[position]):
            raise InputError(
                f"{outline.called(position)} holds numbers, but its role is unclear; give --columns "
                f"ROLE={position + 1}, where ROLE is cap, budget, supply, max_units, max_each, reserve or skip"
            )
    _check_meanings(outline, {role: position for role, position in roles.items() if position not in outline.given})
    return roles


def _explicit_columns(outline: Outline, claims: dict[str, list[int]], free: list[int]) -> dict[int, str]:
    """The columns of limits and reserves in rows, unless --columns leaves them out or one must hold the values."""
    numeric = [position for position in free if position not in outline.text]
    found = {position: role for position in numeric if (role := explicit_role_of(outline.title(position)))}
    others = [position for position in numeric if position not in found and not is_aside(outline.title(position))]
    has_values = "value" in claims or any(not _counts_rows(outline, position) for position in others)
    return found if has_values and not outline.given else {}


def _check_meanings(outline: Outline, guessed: dict[str, int]) -> None:
    """These mistakes would give a plausible result for another market."""
    if (value := guessed.get("value")) is not None and suggests_lower_is_better(outline.title(value)):
        raise InputError(
            f"{outline.called(value)} suggests that lower is better, but buyers prefer higher values; "
            f"turn it into a worth per unit, or give --columns value={value + 1} if higher is better"
        )
    if (cap := guessed.get("cap")) is not None and is_in_units(outline.title(cap)):
        raise InputError(
            f"{outline.called(cap)} suggests a limit on units, but a cap limits the money spent; "
            f"give --columns max_each={cap + 1} if it is units, cap={cap + 1} if it is money, "
            f"or skip={cap + 1} to leave it out"
        )


def _looks_like_rows(outline: Outline, claims: dict[str, list[int]], free: list[int]) -> bool:
    could_name = [*free, *claims.get("buyer", []), *claims.get("good", [])]
    named_text = [position for position in outline.text if position in could_name]
    if "good" in claims and "value" in claims:
        return "buyer" in claims or bool(free)
    if len(named_text) > 1 and len(outline.columns) > 2:
        numeric = [position for position in free if position not in outline.text]
        if "value" in claims or "good" in claims:
            return True
        if len(numeric) == 1 and outline.header and all(_all_distinct(outline.columns[at]) for at in named_text[:1]):
            return False  # as likely a matrix with a stray column of text, about which its reader will ask
        return len(numeric) == 1
    if "buyer" in claims and len(free) == 1 and ("good" in claims) != ("value" in claims):
        if any(outline.title(position).casefold() == "good" for position in claims.get("good", [])):
            return True
        return "value" not in outline.given.values() and not _all_distinct(outline.columns[claims["buyer"][0]])
    return False


def _all_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _only(outline: Outline, role: str, positions: list[int]) -> int:
    exact = [position for position in positions if outline.title(position).casefold() == role]
    if len(positions) > 1 and (len(exact) != 1 or role in outline.given.values()):
        first, second = map(outline.called, positions[:2])
        raise InputError(f"both {first} and {second} could be the {role}; choose with --columns {role}=NUMBER")
    return (exact or positions)[0]


def _fill_in(outline: Outline, roles: dict[str, int], free: list[int], sure: bool) -> None:
    """Give the core roles that no header claims to the columns that alone can have them."""
    if len(free) > len(set(CORE_ROLES) - set(roles)):
        free = [position for position in free if not _counts_rows(outline, position)]
    lacking = [role for role in CORE_ROLES if role not in roles]
    in_order = len(lacking) == len(free) and (sure or len(lacking) == 1 or outline.header is None)
    if in_order and not ("value" in lacking and free[-1] in outline.text):
        roles.update(zip(lacking, free, strict=True))
        return
    for role in lacking:
        fitting = [position for position in free if (position in outline.text) == (role != "value")]
        if role == "value":
            fitting = [position for position in fitting if not is_aside(outline.title(position))]
        if len(fitting) != 1 or {"buyer", "good"} <= set(lacking):
            raise InputError(
                f"this looks like rows of buyer, good and value, but which column is the {role}? "
                + _NAME_COLUMNS.capitalize()
            )
        roles[role] = fitting[0]


def _counts_rows(outline: Outline, position: int) -> bool:
    """Whether this is the unnamed index that pandas and R put first."""
    is_first = outline.header is not None and position == min(outline.columns)
    return is_first and not outline.title(position) and is_run(outline.columns[position])


def is_run(cells: list[str]) -> bool:
    """Whether these are whole numbers that go up by one."""
    if not cells or not all(map(is_whole, cells)):
        return False
    return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 40


def has_leading_zero(cell: str) -> bool:
    return is_whole(cell) and len(cell) > 1 and cell[0] == "0"


def check_not_numbered_rows(outline: Outline) -> None:
    """Rows whose buyers and goods are numbers look just like a narrow matrix."""
    if not 3 <= len(outline.columns) <= 5:
        return
    first, second = list(outline.columns.values())[:2]
    are_ids = all(map(is_whole, second)) and (all(map(is_whole, first)) or min(outline.columns) in outline.text)
    pairs_differ = len(set(zip(first, second, strict=True))) >= 0.9 * len(first)
    if are_ids and pairs_differ and not _all_distinct(first) and len(first) > len(outline.columns):
        raise InputError(
            "this could be a matrix, or rows of buyer, good and value with numbers for names; "
            "give --layout matrix or --columns buyer,good,value"
        )


def _has_header(table: TableBounds, given: dict[int, str], options: Options) -> bool:
    first, used = table.sample[0], table.used()
    unclear = InputError(
        f"{table.grid.unit} {table.first_line} could be a header or data; give --header or --no-header"
    )
    if "good" in given.values() and "value" in given.values():
        numeric = [position for position, role in given.items() if role == "value"]
    else:
        numeric = [position for position in used if not holds_text(table.column(position, 1))]
    if not numeric and any(map(role_of, first)):
        return True
    if not numeric or (len(table.sample) == 1 and not any(map(is_number, first))):
        if len(table.sample) == 1 and len(used) > 1:
            return True
        hint = "; if its cells are split by something unusual, give --sep" if len(used) == 1 else ""
        raise InputError(f"found no column of numbers in this table{hint}")
    names = [position for position in used if position not in numeric]
    words = [position for position in numeric if not is_blank(first[position]) and not is_number(first[position])]
    numbers = [position for position in numeric if is_number(first[position])]
    corner = first[used[0]]
    is_rows = len(names) > 1 or "good" in given.values() or options.layout == "rows"
    if any(role_of(first[position]) for position in words) or (not is_rows and _is_corner(table, used[0])):
        return True
    if words:
        recurs = any(first[position] and first[position] in table.column(position, 1) for position in names)
        if len(table.sample) == 1:
            return False
        if numbers or recurs or all(is_missing(first[position]) for position in words):
            raise unclear
        return True
    if is_rows or len(table.sample) == 1:
        return False
    if (names and not _all_distinct(table.column(names[0], 0))) or _are_numbered_rows(table):
        return False
    if names or not corner or _could_number_goods(table, [first[position] for position in used]):
        raise unclear
    return False


def _is_corner(table: TableBounds, position: int) -> bool:
    """Whether the first cell says that it heads names."""
    corner, below = table.sample[0][position], table.column(position, 1)
    if not corner:
        return bool(below) and all(below) and (holds_text(below) or (is_run(below) and len(below) > 1))
    is_heading = role_of(corner) in ("buyer", "good") or is_label(corner)
    return is_heading and not any(role_of(cell) in ("buyer", "good") for cell in below)


def _are_numbered_rows(table: TableBounds) -> bool:
    """A first row like all the others is no header, whatever else is unclear."""
    return any(map(has_leading_zero, table.column(min(1, table.width - 1), 1)))


def _could_number_goods(table: TableBounds, first: list[str]) -> bool:
    if any(map(has_leading_zero, first[1:])):
        return True
    if len(first) < 2 or not all(map(is_whole, first)) or not _all_distinct(first):
        return False
    below = [cell for row in table.sample[1:20] for cell in row if cell]
    stands_out = min(map(len, first)) > 1 + max(map(len, below)) or not any(map(is_whole, below))
    return stands_out or (is_run(first) and len(first) >= (3 if first[0] == "0" else 5))
