"""The usual headers of each kind of column."""

import re
from difflib import get_close_matches
from functools import lru_cache

from market_core.buyers import PARAMETERS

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
ROLES = (*_USUAL, SKIP)
_LABELS = ("id", "name", "index", "label", "no", "number", "row", "#", "key", "code", "unnamed 0")
_TOTALS = ("total", "totals", "sum", "grand total")
_LOWER_IS_BETTER = re.compile(
    r"\b(?:rank|ranking|choice|order|position|place|priority|latency|latencies|delay|wait|cost|price|fee|time|runtime"
    r"|duration|second|minute|hour|day|ms|distance|error|loss|penalty|risk)s?\b"
)
_RANK = re.compile(r"(?i)(?<![^\W\d_])rank(?:s|ed|ing|ings)?(?![^\W\d_])")
ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"]
_CHOICE_WORDS = "(?:choice|preference|pref|pick|wish)"
_CHOICE = re.compile(
    rf"\b(?:(\d{{1,4}}) ?(?:st|nd|rd|th)|({'|'.join(ORDINALS)})) (?:\w+ )?{_CHOICE_WORDS}\b"
    rf"|\b(?:{_CHOICE_WORDS}|rank) ?(?:# )?(\d{{1,4}})$"
)
_ASKS_WHY = re.compile(r"(?i)\b(?:why|reasons?|explain|comments?|motivation)\b")
_MAYBE_BUDGET = re.compile(
    r"(?:spend|spending|weight|quota|token|share|priority|allowance|entitlement|balance|cash|income|wealth|point)s?"
)
_MAYBE_SUPPLY = ("quantity", "units", "amount", "qty", "count", "quota", "limit", "availability", "total units")
_HINTS_AT_SUPPLY = re.compile(
    r"(?i)places|slots|spots|max(?:imum)? (?-i:[a-z]+s)|\w+ (?:available|remaining|left)|(?:available|total) \w+s"
)
_PERSONAL = re.compile(r"(?:your )?(?:age|gpa|phone(?: number)?|(?:zip|post) ?code)|(?:what|which) year .*|year of .*")
_IN_UNITS = re.compile(r"(?i)[(\[].*\b(?:unit|qty|quantity|count|item|piece|pc|seat|hour|[cg]pu)s?\b")


@lru_cache(maxsize=1 << 15)  # each of a dozen rules asks about every header
def words_of(header: str) -> str:
    """A header in small letters, without punctuation or a unit: "bidValue (USD)" is "bid value"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[][^(\[]*?[)\]]", " ", header[:200]))
    return re.sub(r" (?:in )?(?:usd|eur|gbp)$", "", " ".join(re.findall(r"[^\W_]+|#", spaced.casefold())))


@lru_cache(maxsize=1 << 15)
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


def speaks_of_ranks(header: str) -> bool:
    return bool(_RANK.search(header))


def choice_number(header: str) -> int | None:
    """2 for a header such as "2nd choice", "Second preference" or "choice_2"."""
    if _ASKS_WHY.search(header):
        return None
    in_brackets = header.rpartition("[")[2]  # where a form puts the part of a question
    if not (found := _CHOICE.search(words_of(header)) or _CHOICE.search(words_of(in_brackets))):
        return None
    return ORDINALS.index(found[2]) + 1 if found[2] else int(found[1] or found[3])


def could_be_budget(header: str) -> bool:
    return bool(_MAYBE_BUDGET.fullmatch(words_of(header))) or resembles(header, "budget")


def could_be_supply(name: str) -> bool:
    return name.casefold() in _MAYBE_SUPPLY or resembles(name, "supply")


def hints_at_supply(name: str) -> bool:
    """Less surely than `could_be_supply`."""
    return bool(_HINTS_AT_SUPPLY.fullmatch(name))


def is_personal_detail(header: str) -> bool:
    return bool(_PERSONAL.fullmatch(words_of(header)))


def is_in_units(header: str) -> bool:
    """Whether the header's brackets say that it counts things, and so not money."""
    return bool(_IN_UNITS.search(header[:200]))


def resembles(header: str, role: str) -> bool:
    """Whether this may be a misspelling of the role, or a longer name for it."""
    words = [word for word in words_of(header).split() if word[0] == role[0]]
    return bool(words and get_close_matches(role, words, cutoff=0.8))
