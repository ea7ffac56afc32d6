"""Names, numbers and verdicts as people read them, the same in the terminal and on the pages."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from market_core.buyers.holding import Rule
from market_core.errors import plural as plural
from market_core.measures.trace import Node, Overview
from market_core.period import Period, iso_time
from market_core.result import Result, Status

EXACT_DIGITS = 6  # for numbers that no tolerance blurs, such as budgets and supplies
WHOLE_DIGITS = 12  # for whole units, which are exact
UNKNOWN = "?"
ROLES = ("buyer", "good")
HEALTHS = ("missing", "frozen", "late", "unjoined", "up")  # worst first
_SOLVER_METHODS = ("exact", "interior-point")
_LONGEST_NAME = 80
_JOINERS = "\u200c\u200d"  # invisible, but part of Persian words and of emoji


def printable(text: str) -> str:
    """Control characters as escapes, so that they cannot move a cursor or reorder a line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() or char in _JOINERS else repr(char)[1:-1] for char in text)


def label(name: str) -> str:
    """A name to show. A very long one loses its middle, since names often differ only at one end."""
    half = _LONGEST_NAME // 2
    return printable(name if len(name) <= _LONGEST_NAME else f"{name[: half - 3]}...{name[-half:]}")


def amount(number: float, digits: int = EXACT_DIGITS) -> str:
    """At most this many significant digits, with an exponent only where zeros would be hard to count."""
    if not math.isfinite(number):
        return UNKNOWN
    rounded = float(f"{number:.{digits}g}") + 0.0
    if rounded and not 1e-4 <= abs(rounded) < 1e12:
        return f"{rounded:.{digits}g}"
    return f"{rounded:,.12g}"


def measure(number: float) -> str:
    """Regret, misspend or a gap, of which the exponent matters most."""
    if math.isnan(number):
        return UNKNOWN
    return f"{number:.1e}" if number else "0"


def change(share: float) -> str:
    """A gain or an envy: a percentage, or a multiple where that would run into thousands."""
    if math.isnan(share):
        return UNKNOWN
    if share >= 9:
        return "∞" if math.isinf(share) else f"{amount(share + 1, 3)}×"
    percent = f"{100 * share:.0f}" if abs(share) >= 0.01 else amount(100 * share, 1)
    return f"+{percent}%" if share > 0 else f"{percent}%"


def duration(seconds: float) -> str:
    if seconds >= 120:
        return f"{seconds / 60:,.0f} min"
    return f"{amount(seconds, 2 if seconds < 10 else 3)} s"


def moment(time: datetime) -> str:
    return iso_time(time, "seconds")


def period_in_words(period: Period) -> str:
    missed = f". The {plural(period.missed_before, 'period')} before it got no result" if period.missed_before else ""
    is_brief = (period.end - period.start).total_seconds() < 2
    start, end = (iso_time(time, "milliseconds" if is_brief else "seconds") for time in (period.start, period.end))
    return f"period {period.number:,}, from {start} to {end}{missed}"


def publication(result: Result) -> str:
    """Which result this is, and when it holds."""
    when = f", published at {moment(result.published_at)}" if result.published_at else ""
    return f"Result {result.number:,}{when}{f', holds for {period_in_words(result.period)}' if result.period else ''}."


def periods_in_words(overview: Overview) -> str:
    """Nothing for a market without periods."""
    if (period := overview.period) is None:
        return ""
    waiting = " Changes are waiting for the next." if overview.changes_waiting else ""
    missed = f" Periods missed so far: {overview.missed_periods:,}." if overview.missed_periods else ""
    return f"Period {period.number:,} ends at {moment(period.end)}.{waiting}{missed}"


def some_of(names: Sequence[str], count: int) -> str:
    """These names, which are the first of `count`."""
    shown = ", ".join(map(label, names))
    return shown if count <= len(names) else f"{shown} and {count - len(names):,} more"


def is_blank(result: Result) -> bool:
    """Whether it stopped before there were any bids to make it of."""
    return result.status is Status.STOPPED and not len(result.units)


def is_solved(result: Result) -> bool:
    """Whether the solver found it, and not the rounds."""
    return result.method in _SOLVER_METHODS


def shows_limits(result: Result) -> bool:
    """Whether the result alone tells that some buyer has limits or tasks."""
    return result.limits_bind or bool(result.tasks) or result.rule != Rule.NASH


def headline(result: Result) -> str:
    if is_blank(result):
        return "Stopped before any bids stood"
    opening = {Status.CONVERGED: "Converged in", Status.PARTIAL: "Partial after", Status.STOPPED: "Stopped after"}
    steps = plural(result.rounds, "iteration" if is_solved(result) else "round")
    return f"{opening[result.status]} {steps} ({duration(result.seconds)})"


def verdict(result: Result, is_the_papers: bool = True) -> str:
    """What the status means, in plain words."""
    if result.status is Status.CONVERGED:
        methods, clears = set(result.method.split("+")) - {"exact"}, "At these prices the market clears, and"
        if not is_the_papers or shows_limits(result):
            clears = "At these prices every good is sold out, free or at its reserve, and"
        if "strategy" not in methods:
            return f"{clears} {_regret_in_words(result, 'buyer', is_the_papers)}."
        others = f"; {_regret_in_words(result, 'other buyer', is_the_papers)}" if len(methods) > 1 else ""
        return f"{clears} the agents that choose their own bids have stopped changing them{others}."
    reason = printable(result.reason).rstrip(".")
    why = f"{reason[0].upper()}{reason[1:]}. " if reason else ""
    if result.status is Status.PARTIAL:
        return f"{why}This is an equilibrium for all but {plural(len(result.unsettled), 'buyer')}."
    if is_blank(result):
        return f"{why}So there are no prices yet, and nobody gets anything."
    if _is_fallback(result):
        return f"{why}This result meets the tolerance, but under the rule nash."
    return f"{why}This is the result so far, not an equilibrium within the tolerance."


def rule_in_words(result: Result) -> str:
    """Which rule was used and what that means, or nothing if no limit binds."""
    if not result.limits_bind:
        return ""
    if result.rule == Rule.EQUILIBRIUM:
        return (
            "Limits bind, and the rule is equilibrium: each buyer takes the best bundle that it can afford "
            "within its limits, so buyers with equal budgets do not envy each other."
        )
    other = "; solve --rule equilibrium is the envy-free alternative"
    if _is_fallback(result) or result.fairness is not None:  # the audit's verdict offers it, if anyone does envy
        other = ""
    return (
        "Limits bind, and the rule is nash: it maximises the product of the utilities, weighted by budget, "
        f"so a buyer at a limit may leave money unspent and envy another{other}."
    )


def _is_fallback(result: Result) -> bool:
    """Whether the solver gave up on the rule `equilibrium`, and answered under `nash`."""
    is_settled = not result.unsettled and max(result.regret, result.misspend) <= result.tolerance
    return (
        result.status is Status.STOPPED and result.rule == Rule.NASH and is_settled and "equilibrium" in result.reason
    )


def _regret_in_words(result: Result, who: str, is_the_papers: bool) -> str:
    regret, better, best = result.regret, "with its budget", "the best that its budget can buy"
    if result.rule == Rule.EQUILIBRIUM:
        better, best = f"{better} within its limits", f"{best} within its limits"
    elif shows_limits(result):
        better, best = "under the rule nash", "its best choice under the rule nash"
    elif not is_the_papers:
        better, best = "by choosing otherwise", "its best choice"
    if not regret > 1e-12:
        return f"no {who} could do better {better}"
    step = 10.0 ** math.floor(math.log10(regret))
    percent = 100 * math.ceil(regret / step - 1e-9) * step  # rounded up, so that the claim stays true
    return f"every {who} is within {f'{percent:.12f}'.rstrip('0').rstrip('.')}% of {best}"


def situation(overview: Overview) -> str:
    """The coordinator's state, in a line."""
    parts = [f"round {overview.round:,}" if overview.round >= 0 else "no round yet"]
    if overview.live:
        parts.append(f"last result {overview.result_number:,}" if overview.result_number else "no result yet")
        if overview.first_result > 1:
            parts.append(f"earliest kept {overview.first_result:,}")
    return f"{printable(overview.state).capitalize()}: {', '.join(parts)}"


def waiting(overview: Overview) -> str:
    text = printable(overview.waiting_for)
    return text[:1].upper() + text[1:] if not text or text.lower().startswith("waiting") else f"Waiting for {text}"


def all_nodes(overview: Overview) -> tuple[Node, ...]:
    return (*overview.nodes, *overview.unjoined)


def worst_first(nodes: Sequence[Node]) -> list[Node]:
    return sorted(nodes, key=lambda node: HEALTHS.index(node.health) if node.health in HEALTHS else -1)


def node_cells(node: Node) -> list[str]:
    """Health, role, names, address and detail."""
    names = some_of(node.names[:3], node.count)
    return [printable(text) for text in (node.health, node.role, names, node.address, node.detail)]


def tally(nodes: Sequence[Node], role: str) -> Counter[str]:
    """How many buyers, or goods, have each health."""
    counts = Counter[str]()
    for node in nodes:
        if node.role == role:
            counts[node.health] += node.count
    return counts


def health_of(nodes: Sequence[Node], role: str) -> str:
    counts = ", ".join(f"{count:,} {printable(health)}" for health, count in tally(nodes, role).most_common())
    return f"{role.capitalize()}s: {counts or 'none'}"
