"""The `--columns` option, which gives roles to columns, and to a matrix's rows."""

import re
from collections.abc import Mapping, Sequence

from fisher_market.files.options import Columns
from fisher_market.files.tables.headers import EXPLICIT, ROLES, SKIP, explicit_role_of, is_aside, role_of
from market_core.errors import InputError, listing, suggestion

_SKIPS = ("", "-", "_", "ignore")


def roles_given(columns: Columns | None, header: Sequence[str]) -> tuple[dict[int, str], dict[str, str]]:
    """The roles that `--columns` gives to columns, and to a matrix's rows by name. `header` is the first row."""
    if columns is None:
        return {}, {}
    if isinstance(columns, Mapping):
        pairs = [(role, str(column)) for role, column in columns.items()]
    else:
        items = [item.strip() for item in (columns.split(",") if isinstance(columns, str) else columns)]
        if not any("=" in item for item in items):
            return _roles_in_order(items, header), {}
        if not all("=" in item for item in items):
            raise InputError("--columns takes roles in order (buyer,good,value) or by header (buyer=Team), not both")
        pairs = [(role, column) for role, _, column in (item.partition("=") for item in items)]
    roles: dict[int, str] = {}
    rows: dict[str, str] = {}
    for role, column in pairs:
        if _names_a_row(role, column.strip(), header):
            rows[column.strip()] = _role(role)
            continue
        position = _position(column.strip(), header)
        if position in roles:
            raise InputError(f"--columns names the column {column!r} twice")
        roles[position] = _role(role)
    return roles, rows


def _names_a_row(role: str, name: str, header: Sequence[str]) -> bool:
    """A row can hold a term of each column, be left out, or be said to hold values whatever its name suggests."""
    may_be_row = _role(role) in (*EXPLICIT, SKIP, "value", "supply", "budget")
    return may_be_row and not name.isdigit() and name.casefold() not in map(str.casefold, header)


def _roles_in_order(items: list[str], header: Sequence[str]) -> dict[int, str]:
    if len(items) > len(header):
        raise InputError(f"--columns names {len(items)} columns, but the table has {len(header)}; is --sep needed?")
    folded = [cell.casefold() for cell in header]
    are_roles = all(item.lower() in (*ROLES, *_SKIPS) for item in items)
    if len(items) == 3 and not are_roles and all(item and item.casefold() in folded for item in items):
        return {_position(item, header): role for item, role in zip(items, ("buyer", "good", "value"), strict=True)}
    return {position: SKIP if is_aside(item) else _role(item) for position, item in enumerate(items)}


def _role(word: str) -> str:
    if word.strip().lower() in (SKIP, *_SKIPS):
        return SKIP
    if role := role_of(word) or explicit_role_of(word):
        return role
    raise InputError(f"--columns: {word!r} is not a role{suggestion(word, ROLES)}; the roles are {', '.join(ROLES)}")


def _position(column: str, header: Sequence[str]) -> int:
    found = [index for index, cell in enumerate(header) if cell == column]
    found = found or [index for index, cell in enumerate(header) if cell.casefold() == column.casefold()]
    if len(found) > 1:
        raise InputError(f"--columns: several columns are headed {column!r}; give the column's number instead")
    if found:
        return found[0]
    if re.fullmatch(r"[0-9]{1,9}", column) and 1 <= int(column) <= len(header):
        return int(column) - 1
    hint = suggestion(column, header) or f"; the first row has {listing(list(header), 10)}"
    raise InputError(f"--columns: there is no column {column!r}{hint}")
