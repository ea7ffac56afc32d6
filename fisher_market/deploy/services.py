"""Which containers a market needs, what they are called, and what each is told."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fisher_market.launch.packing import Processes, pack
from market_core.arrays import Indices
from market_core.errors import InputError
from market_core.market import Market

_MOST_CONTAINERS = 1_000  # a Linux bridge has 1,023 ports
_LONGEST_NAME = 30  # with a role and a digest, it still fits a DNS label

# The name of any service that has a file.
SERVICE_NAME = re.compile(r"coordinator|observer|(buyer|good)(s-[0-9]+|-[a-z0-9-]+)")


class Service(NamedTuple):
    name: str
    market: Market  # all that it knows


def node_services(market: Market, processes: Processes, live: bool) -> tuple[list[Service], list[Service]]:
    """The goods' and the buyers'. In a live market, a buyer without values is left to an agent from outside."""
    if live:
        # Every segment and task is kept, so the goods can stay as they were, wanted or not.
        hosted = market.only(np.flatnonzero(np.diff(market.bounds)))
        market = replace(
            hosted,
            goods=market.goods,
            supplies=market.supplies,
            reserves=market.reserves,
            segment_goods=market.segment_goods,
            tasks=replace(hosted.tasks, need_goods=market.tasks.need_goods),
        )
    shares = pack(market, processes) if market.buyers or market.goods else []
    if len(shares) > _MOST_CONTAINERS:
        raise InputError(
            f"{len(shares):,} containers are more than the {_MOST_CONTAINERS:,} that a Docker network can hold; "
            "give --processes N to pack the nodes"
        )
    goods = [_on_offer(market, share.goods) for share in shares if len(share.goods)]
    buyers = [market.only(share.buyers) for share in shares if len(share.buyers)]
    return (
        [Service(_name("good", own.goods, number), own) for number, own in enumerate(goods, 1)],
        [Service(_name("buyer", own.buyers, number), own) for number, own in enumerate(buyers, 1)],
    )


def _on_offer(market: Market, goods: Indices) -> Market:
    names = [market.goods[good] for good in goods]
    return Market.build([], names, [], [], [], supplies=market.supplies[goods], reserves=market.reserves[goods])


def _name(role: str, names: Sequence[str], number: int) -> str:
    """Users' names stay in the files. Only lower-case letters, digits and dashes reach Compose and the DNS."""
    if len(names) > 1:
        return f"{role}s-{number}"
    plain = re.sub(r"[^a-z0-9]+", "-", names[0].lower())[:_LONGEST_NAME].strip("-")
    if plain == names[0]:
        return f"{role}-{plain}"
    # No plain name has two dashes in a row, so these cannot meet one.
    return f"{role}-{plain}--{hashlib.sha256(names[0].encode()).hexdigest()[:12]}"
