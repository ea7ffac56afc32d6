"""Ranks, in which 1 is best: turning them into values, and noticing them where nobody has said so."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.tables.doubts import Doubts
from fisher_market.files.tables.headers import speaks_of_ranks
from market_core.errors import InputError, listing
from market_core.market import Market, arguments_of

_BUYERS_EXAMINED = 300
_SETTLE = "give --ranks if 1 is best, or --no-ranks if higher is better"


def with_points(parsed: ParsedMarket, options: Options, doubts: Doubts) -> tuple[ParsedMarket, str]:
    """The market with points in place of ranks, and a sentence that says which."""
    market = parsed.market
    ranks = market.values
    for index in np.flatnonzero(ranks < 1)[:1]:
        buyer, good = market.buyers[market.segment_buyers[index]], market.goods[market.segment_goods[index]]
        raise InputError(f"buyer {buyer!r}, good {good!r}: the rank is {ranks[index]:g}, but ranks start at 1")
    if scores := {int(rank): score for rank, score in options.score_by_word.items()}:
        places, inverse = np.unique(ranks, return_inverse=True)
        points = np.array([scores.get(place, 0.0) for place in places.tolist()])[inverse]
        how = "Each rank got its points from --scores, and any other rank none."
    else:
        last = ranks.max(initial=1)
        points = last + 1 - ranks
        if last > max(len(market.goods), 2 * ranks[ranks < last].max(initial=1)):
            doubts.say(
                f"Took {last:g} as a rank, though there are only {len(market.goods):,} goods; "
                f"give --missing {last:g} if it means no rank, or --scores to set each rank's points."
            )
        how = f"Ranks became Borda points, from {last:g} for rank 1 down to 1 for rank {last:g}."
    arguments = arguments_of(market)
    arguments.update(values=points)
    return replace(parsed, market=Market.build(**arguments)), how


def check_for_ranks(market: Market, doubts: Doubts, headers: list[str]) -> None:
    """`headers` are those of the values. Scores may happen to be 1 to n, so the numbers alone only raise a doubt."""
    headed = [header for header in headers if speaks_of_ranks(header)]
    is_headed, lengths = 2 * len(headed) > len(headers), _lengths_of_rankings(market)
    if is_headed and lengths:
        raise InputError(f"ranks stand under {listing(headed, 3)}, but a higher value is taken as better; {_SETTLE}")
    if is_headed:
        doubts.say(f"Took higher as better, but the header {headed[0]!r} speaks of ranks; {_SETTLE}.")
    elif len(lengths) > 1 and np.median(lengths) >= (2 if len(lengths) > 4 and len(market.goods) > 2 else 3):
        doubts.say(f"Took higher as better, but the buyers' values run 1, 2, 3 and so on, as ranks do; {_SETTLE}.")


def _lengths_of_rankings(market: Market) -> list[int]:
    """Empty unless four buyers in five have values that could be places in a race, in which a few may tie."""
    bounds = market.bounds[: _BUYERS_EXAMINED + 1]
    values = market.values[: bounds[-1]]
    if (2 * values % 1).any() or values.max(initial=0) > np.diff(bounds).max(initial=0):
        return []
    lists = [np.sort(values[start:stop]) for start, stop in pairwise(bounds.tolist()) if stop > start]
    ranked = [
        len(own)
        for own in lists
        if own[0] >= 1 and (own <= np.arange(len(own)) + 1.5).all() and len(np.unique(own)) >= 0.75 * len(own)
    ]
    return ranked if len(ranked) >= 0.8 * len(lists) else []
