"""Bundles in units rather than in money, for choosing whole units and for comparing one buyer's lot with another's.

An **option** is something that a buyer takes units of: one of its tasks if it has any, and otherwise a good it values.
"""

from typing import NamedTuple

from market_core.arrays import Floats, Groups, Indices


class Options(NamedTuple):
    # One entry an option, ordered by buyer.
    buyers: Indices  # positions in the market
    values: Floats  # of the first unit
    max_each: Floats
    task_places: Indices  # among the market's tasks, or -1 for a valued good
    # One entry a need. A valued good needs one unit of itself.
    need_options: Indices
    need_goods: Indices
    need_units: Floats


class Bundles(NamedTuple):
    """Each belongs to one buyer, and has a positive amount of some of its options."""

    rows: Indices  # one entry a bundle: its buyer's place among those of the kind
    by_bundle: Groups
    options: Indices
    units: Floats
