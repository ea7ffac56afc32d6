"""What buyers hold in a result, and the ways in which that can fail to be an equilibrium."""

from enum import StrEnum
from typing import NamedTuple

from market_core.arrays import Floats, Indices


class Rule(StrEnum):
    """What a buyer with limits maximises. docs/limits.md compares the two."""

    NASH = "nash"
    EQUILIBRIUM = "equilibrium"


class Holding(NamedTuple):
    units: Floats  # one entry a pair
    tasks: Floats  # the units of each of the market's tasks


class Condition(StrEnum):
    NUMBERS = "numbers"  # prices and amounts are finite and not negative
    SUPPLY = "supply"  # no good is oversold
    CLEARING = "clearing"  # a good that is priced above its reserve is sold out
    RESERVE = "reserve"  # and none is priced below it
    PRICE = "price"  # a good that somebody wants without limit is not free
    BUDGET = "budget"  # no buyer overspends
    CAPS = "caps"  # nor passes its caps on a good
    LIMITS = "limits"  # nor its limits on units
    NEEDS = "needs"  # nor holds more or less than its tasks need
    SPENDING = "spending"  # nor holds back money that it has no use for
    WASTE = "waste"  # nor pays for a good that it does not value
    REGRET = "regret"
    MISSPEND = "misspend"
    # Of whole units.
    WHOLE = "whole"  # each amount of a valued good or of a task is a whole number
    ROUNDING = "rounding"  # a draw, a period and a schedule's totals stay within a unit of the shares
    ENVY = "envy"  # where that is promised, nobody envies another by more than one unit


class Errors(NamedTuple):
    """How far some buyers, goods or pairs are from meeting a condition. Each array has an entry for each of them."""

    condition: Condition
    sizes: Floats  # relative; infinite where no measure applies
    text: str  # with a field for each of `figures`
    figures: tuple[Floats, ...] = ()
    buyers: Indices | None = None
    goods: Indices | None = None
