"""A market as read, before the user's own budgets and supplies are applied."""

from dataclasses import dataclass

from market_core.market import Market


@dataclass(frozen=True)
class ParsedMarket:
    market: Market
    has_budgets: bool = True  # if not, they are all the default
    has_supplies: bool = True
    lists_goods: bool = True  # if not, a good is known only because somebody values it
    note: str = ""  # how it was read, where that took any judgement
    guessed: bool = False  # whether the note holds a guess that the user should check
    has_reserves: bool = False  # it may give them even if all are 0
    doubts: tuple[str, ...] = ()  # sentences, each with a guess and the option that settles it


class Positions(dict[str, int]):
    """Numbers names in the order in which they are first looked up."""

    def __missing__(self, name: str) -> int:
        self[name] = position = len(self)
        return position
