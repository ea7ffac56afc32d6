"""Deciding whether a table is rows of buyer, good and value, and what each of their columns is."""

from dataclasses import replace

from fisher_market.files.options import Options
from fisher_market.files.tables.asides import is_quiz_score
from fisher_market.files.tables.cells import are_distinct, is_whole
from fisher_market.files.tables.headers import (
    SKIP,
    explicit_role_of,
    is_aside,
    is_in_units,
    role_of,
    suggests_lower_is_better,
)
from fisher_market.files.tables.outline import Outline
from market_core.errors import InputError

CORE_ROLES = ("buyer", "good", "value")
_NAME_COLUMNS = "name them with --columns, such as --columns buyer,good,value"


def row_roles(outline: Outline, options: Options) -> dict[str, int] | None:
    """Each role's column if the table is rows of buyer, good and value, or None if it is a matrix."""
    layout = options.layout
    if layout not in (None, "rows") or (layout is None and outline.labels and outline.labels.are_keys):
        return None
    claims: dict[str, list[int]] = {}
    for position, role in outline.given.items():
        claims.setdefault(role, []).append(position)
    told = set(claims)
    for position in outline.columns:
        usual = role_of(outline.title(position))
        if (
            position not in outline.given
            and usual
            and usual not in told
            and not is_quiz_score(outline.columns[position])
        ):
            claims.setdefault(usual, []).append(position)
    claimed = {position for positions in claims.values() for position in positions}
    free = [position for position in outline.columns if position not in claimed and not outline.is_remark(position)]
    explicit = _explicit_columns(outline, claims, free)
    rest = [position for position in free if position not in explicit]
    is_rows = layout == "rows" or "good" in told or _looks_like_rows(outline, claims, free)
    if not is_rows and not (len(outline.text) > 1 and _looks_like_rows(outline, claims, rest)):
        return None if told - {"buyer"} or options.names is not None else _numbered_rows(outline, options)
    for name in outline.given_rows:
        raise outline.no_such_column(name)
    for position, role in explicit.items():
        claims.setdefault(role, []).append(position)
    free = rest
    roles = {role: _only(outline, role, positions) for role, positions in claims.items() if role != SKIP}
    _fill_in(outline, roles, free, sure=layout == "rows")
    for position in free:
        is_known = position in outline.text or is_aside(outline.title(position)) or outline.is_index(position)
        if position not in roles.values() and not outline.given and not is_known and any(outline.columns[position]):
            raise InputError(
                f"{outline.called(position)} holds numbers, but its role is unclear; give --columns "
                f"ROLE={outline.key(position)}, where ROLE is cap, budget, supply, max_units, max_each, reserve or skip"
            )
    guessed = {role: position for role, position in roles.items() if position not in outline.given}
    _check_meanings(outline, guessed, options)
    return roles


def _numbered_rows(outline: Outline, options: Options) -> dict[str, int] | None:
    """Rows whose buyers and goods are numbers look just like a narrow matrix, unless the last header tells."""
    used = [position for position in outline.columns if not outline.is_index(position)]
    used.sort(key=lambda position: position not in outline.given)  # at most the buyer is given
    if not 3 <= len(used) <= 5 or (outline.labels and outline.labels.are_names):
        return None
    first, second = (outline.columns[position] for position in used[:2])
    are_ids = all(map(is_whole, second)) and (all(map(is_whole, first)) or used[0] in outline.text)
    pairs_differ = len(set(zip(first, second, strict=True))) >= 0.9 * len(first)
    if not are_ids or not pairs_differ or are_distinct(first) or len(first) <= len(used):
        return None
    buyer, good, value = (role_of(outline.title(position)) for position in used[:3])
    if len(used) == 3 and value == "value" and buyer in (None, "buyer") and good in (None, "good"):
        if not (buyer or good or outline.given):
            outline.doubts.say(
                f"Took {outline.called(used[0])} as the buyers and {outline.called(used[1])} as the goods; give "
                f"--columns buyer={outline.key(used[0])} if so, or --columns buyer={outline.key(used[1])} if not."
            )
        return row_roles(outline, replace(options, layout="rows"))
    question = (
        "this could be a matrix, or rows of buyer, good and value with numbers for names; "
        "give --layout matrix or --columns buyer,good,value"
    )
    if outline.given:
        return None
    if len(used) == len(outline.columns):
        outline.doubts.ask(question, "a matrix")
    elif len(used) == 3:  # the first column may hold the buyers' numbers, as in any matrix
        outline.doubts.say(f"{question.capitalize()}. It was read as a matrix.")
    return None


def _explicit_columns(outline: Outline, claims: dict[str, list[int]], free: list[int]) -> dict[int, str]:
    """The columns of limits and reserves in rows, unless --columns leaves them out or one must hold the values."""
    numeric = [position for position in free if position not in outline.text]
    found = {position: role for position in numeric if (role := explicit_role_of(outline.title(position)))}
    others = [position for position in numeric if position not in found and not is_aside(outline.title(position))]
    has_values = "value" in claims or any(not outline.is_index(position) for position in others)
    return found if has_values and not outline.given else {}


def _check_meanings(outline: Outline, guessed: dict[str, int], options: Options) -> None:
    """These mistakes would give a plausible result for another market."""
    value = guessed.get("value")
    if value is not None and options.ranks is None and suggests_lower_is_better(outline.title(value)):
        raise InputError(
            f"{outline.called(value)} suggests that lower is better, but buyers prefer higher values; give --ranks if "
            f"1 is best, or --columns value={outline.key(value)} if higher is better, or turn it into a worth per unit"
        )
    if (cap := guessed.get("cap")) is not None and is_in_units(outline.title(cap)):
        raise InputError(
            f"{outline.called(cap)} suggests a limit on units, but a cap limits the money spent; "
            f"give --columns max_each={outline.key(cap)} if it is units, cap={outline.key(cap)} if it is money, "
            f"or skip={outline.key(cap)} to leave it out"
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
        if len(numeric) == 1 and outline.header and all(are_distinct(outline.columns[at]) for at in named_text[:1]):
            return False  # as likely a matrix with a stray column of text, about which its reader will ask
        return len(numeric) == 1
    if "buyer" in claims and len(free) == 1 and ("good" in claims) != ("value" in claims):
        if any(outline.title(position).casefold() == "good" for position in claims.get("good", [])):
            return True
        return "value" not in outline.given.values() and not are_distinct(outline.columns[claims["buyer"][0]])
    return False


def _only(outline: Outline, role: str, positions: list[int]) -> int:
    exact = [position for position in positions if outline.title(position).casefold() == role]
    if len(positions) > 1 and (len(exact) != 1 or role in outline.given.values()):
        first, second = map(outline.called, positions[:2])
        raise InputError(f"both {first} and {second} could be the {role}; choose with --columns {role}=NUMBER")
    return (exact or positions)[0]


def _fill_in(outline: Outline, roles: dict[str, int], free: list[int], sure: bool) -> None:
    """Give the core roles that no header claims to the columns that alone can have them."""
    if len(free) > len(set(CORE_ROLES) - set(roles)):
        free = [position for position in free if not outline.is_index(position)]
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
