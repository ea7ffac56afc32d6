"""The usual headers of each kind of column, and the `--columns` option for the others."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from fisher_market.files.options import Columns
from market_core.buyers import PARAMETERS
from market_core.errors import InputError, listing, suggestion

SKIP = "skip"
BUYER_TERMS = ("budget", *(parameter.name for parameter in PARAMETERS), "max_each")
GOOD_TERMS = ("supply", "reserve")
# A table may use these words for a good or a buyer, so a header alone does not always give them their role.
EXPLICIT = (*(parameter.name for parameter in PARAMETERS if parameter.is_explicit), "max_each", "reserve")
FLAGS = {parameter.name for parameter in PARAMETERS if parameter.is_flag}

_USUAL = {
    "buyer": "buyer, agent, bidder, user, customer, client, advertiser, team, student, person, people, player, "
    "participant, tenant, job, member, consumer, party, respondent",
    "good": "good, item, product, resource, keyword, course, movie, object, sku, commodity, asset, slot",
    "value": "value, valuation, utility, utilities, bid, bid value, rating, score, point, preference, worth, "
    "value per unit, unit value, wtp, willingness to pay",
    "cap": "cap, spending cap, spend cap, spending limit, max spend",
    "budget": "budget, money, fund, endowment, credit, buyer budget, total budget",
    "supply": "supply, supplies, capacity, capacities, stock, inventory, available, seat, total supply, good supply, "
    "on hand, in stock, units available, available units, quantity available, quantity on hand",
    **{parameter.name: f"{parameter.name.replace('_', ' ')}, {parameter.headers}" for parameter in PARAMETERS},
    "max_each": "max each",
    "reserve": "reserve, reserve price",
}
_ROLE_BY_WORD = {word: role for role, words in _USUAL.items() for word in words.split(", ") if role not in EXPLICIT}
_EXPLICIT_BY_WORD = {word: role for role in EXPLICIT for word in _USUAL[role].split(", ")}
_MAYBE_EXPLICIT = re.compile("|".join(word.split()[0] for word in _EXPLICIT_BY_WORD), re.IGNORECASE)
_ROLES = (*_USUAL, SKIP)
_SKIPS = ("", "-", "_", "ignore")
_LABELS = ("id", "name", "index", "label", "no", "number", "row", "#", "key", "code", "unnamed 0")
_TOTALS = ("total", "totals", "sum", "grand total")
_LOWER_IS_BETTER = re.compile(
    r"\b(?:rank|ranking|choice|order|position|place|priority|latency|latencies|delay|wait|cost|price|fee|time|runtime"
    r"|duration|second|minute|hour|day|ms|distance|error|loss|penalty|risk)s?\b"
)
_MAYBE_BUDGET = re.compile(
    r"(?:spend|spending|weight|quota|token|share|priority|allowance|entitlement|balance|cash|income|wealth|point)s?"
)
_MAYBE_SUPPLY = ("quantity", "units", "amount", "qty", "count", "quota", "limit", "availability", "total units")
_IN_UNITS = re.compile(r"(?i)[(\[].*\b(?:unit|qty|quantity|count|item|piece|pc|seat|hour|[cg]pu)s?\b")


def words_of(header: str) -> str:
    """A header in small letters, without punctuation or a unit: "bidValue (USD)" is "bid value"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[][^(\[]*?[)\]]", " ", header[:200]))
    return re.sub(r" (?:in )?(?:usd|eur|gbp)$", "", " ".join(re.findall(r"[^\W_]+|#", spaced.casefold())))


def role_of(header: str) -> str | None:
    words = words_of(header)
    for form in (words, words.removesuffix("s"), " ".join(header.casefold().split())):
        if form in _ROLE_BY_WORD:
            return _ROLE_BY_WORD[form]
    named = _ROLE_BY_WORD.get(re.sub(r" ?(?:id|name)$", "", words))
    return named if named in ("buyer", "good") else None


def explicit_role_of(header: str) -> str | None:
    """The role among EXPLICIT that this header suggests. `role_of` gives none of those."""
    if not _MAYBE_EXPLICIT.search(header):  # every name in a matrix comes here, and few get further
        return None
    words = words_of(header)
    return _EXPLICIT_BY_WORD.get(words) or _EXPLICIT_BY_WORD.get(words.removesuffix("s"))


def is_label(header: str) -> bool:
    """Whether the header says that names follow, but not of what."""
    return words_of(header) in _LABELS


def is_remark(header: str) -> bool:
    return words_of(header).removesuffix("s") in ("note", "remark", "comment", "description")


def is_total(name: str) -> bool:
    return name.casefold().rstrip(":") in _TOTALS


def is_aside(header: str) -> bool:
    """Whether numbers under this header are plainly no part of a market."""
    return is_label(header) or bool(re.search(r"\b(?:id|time|timestamp|date|year|month)\b", words_of(header)))


def suggests_lower_is_better(header: str) -> bool:
    """A usual header of values is trusted, unless it is one like "Preference (rank)"."""
    if role_of(header) == "value":
        return bool(re.search(r"(?i)\brank", header))
    words = words_of(re.sub(r"[()\[\]]", " ", header.replace("/", " per ")))
    return bool(_LOWER_IS_BETTER.search(words.partition(" per ")[0]))


def could_be_budget(header: str) -> bool:
    return bool(_MAYBE_BUDGET.fullmatch(words_of(header))) or resembles(header, "budget")


def could_be_supply(name: str) -> bool:
    return name.casefold() in _MAYBE_SUPPLY or resembles(name, "supply")


def is_in_units(header: str) -> bool:
    """Whether the header's brackets say that it counts things, and so not money."""
    return bool(_IN_UNITS.search(header[:200]))


def resembles(header: str, role: str) -> bool:
    """Whether this may be a misspelling of the role, or a longer name for it."""
    words = [word for word in words_of(header).split() if word[0] == role[0]]
    return bool(get_close_matches(role, words, cutoff=0.8))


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
    """A row can be given an explicit role, or be said to hold values although its name suggests such a role."""
    may_be_row = explicit_role_of(role) or (role_of(role) == "value" and explicit_role_of(name))
    return bool(may_be_row) and not name.isdigit() and name.casefold() not in map(str.casefold, header)


def _roles_in_order(items: list[str], header: Sequence[str]) -> dict[int, str]:
    if len(items) > len(header):
        raise InputError(f"--columns names {len(items)} columns, but the table has {len(header)}; is --sep needed?")
    folded = [cell.casefold() for cell in header]
    are_roles = all(item.lower() in (*_ROLES, *_SKIPS) for item in items)
    if len(items) == 3 and not are_roles and all(item and item.casefold() in folded for item in items):
        return {_position(item, header): role for item, role in zip(items, ("buyer", "good", "value"), strict=True)}
    return {position: SKIP if is_aside(item) else _role(item) for position, item in enumerate(items)}


def _role(word: str) -> str:
    if word.strip().lower() in (SKIP, *_SKIPS):
        return SKIP
    if role := role_of(word) or explicit_role_of(word):
        return role
    raise InputError(f"--columns: {word!r} is not a role{suggestion(word, _ROLES)}; the roles are {', '.join(_ROLES)}")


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
