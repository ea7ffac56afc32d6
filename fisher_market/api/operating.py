"""The operator's commands, for Python."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Integral
from pathlib import Path
from typing import Self

from fisher_market.cli.network import DEFAULT_COORDINATOR
from fisher_market.cli.times import in_utc
from fisher_market.files.document import number_of
from market_core.checks import check_names
from market_core.errors import InputError
from market_core.measures.trace import Overview
from market_core.result import Result
from market_core.usage import Usage
from market_wire.client import CoordinatorClient, PriceUpdate
from market_wire.identity import Identity
from market_wire.transport import Transport

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class Terms:
    """What the operator has set."""

    revision: int
    budgets: dict[str, float]
    supplies: dict[str, float]
    reserves: dict[str, float]  # only those that are not 0


class Operator:
    """A connection to a live market, which does what the operator's commands do. Use it in a `with` block.

    coordinator: its "HOST:PORT". The default is $FISHER_MARKET_COORDINATOR, or else "127.0.0.1:7400".
    identity: the folder with the operator's key, if the market uses TLS. The default is $FISHER_MARKET_IDENTITY.

    A refusal raises `InputError`. A coordinator that cannot be reached raises `SystemFailure`.
    """

    def __init__(self, coordinator: str | None = None, identity: Folder | None = None) -> None:
        self._client = CoordinatorClient(*connection(coordinator, identity))

    def set(
        self,
        budgets: Mapping[str, float] | None = None,
        supplies: Mapping[str, float] | None = None,
        reserves: Mapping[str, float] | None = None,
    ) -> int:
        """Add or change buyers and goods, all at once. It returns the new revision of the terms, for `cleared`.

        Each argument is a dict of amounts by name.
        A reserve is the lowest price of a unit of a good, and 0 lifts it.
        """
        return self._client.change(
            _amounts("buyer", "budget", budgets),
            _amounts("good", "supply", supplies),
            reserves=_amounts("good", "reserve", reserves),
        )

    def remove(self, buyers: Sequence[str] = (), goods: Sequence[str] = ()) -> int:
        """Remove these buyers and goods, with their bids. It returns the new revision of the terms."""
        return self._client.change(remove_buyers=_names("buyer", buyers), remove_goods=_names("good", goods))

    def terms(self) -> Terms:
        """The `budgets`, `supplies`, `reserves` and `revision` as last set. They may not have been cleared yet."""
        terms = self._client.terms()
        budgets = dict(zip(terms.buyers, terms.budgets, strict=True))
        supplies = dict(zip(terms.goods, terms.supplies, strict=True))
        return Terms(terms.revision, budgets, supplies, dict(sorted(terms.reserves.items())))

    def status(self) -> Overview:
        """What the market is doing, and who is up. Its attributes are the keys of `status --json`."""
        return self._client.status()

    def usage(self, since: datetime | None = None, until: datetime | None = None, buyers: Sequence[str] = ()) -> Usage:
        """Unit-hours and spending, by default of every buyer from the start until now. A time without a zone is UTC."""
        return self._client.usage(_time("since", since), _time("until", until), _names("buyer", buyers))

    def result(self, number: int | None = None) -> Result:
        """A published result, by default the latest."""
        return self._client.result(_number(number) or 0)

    def cleared(self, revision: int) -> Result:
        """Wait for a result that holds for this revision of the terms. After a change of no effect, it is the last."""
        update = self._client.first_to_include(revision)
        return replace(self._client.result(update.number), revision=update.revision)

    def watch(self, after: int | None = None) -> Iterator[PriceUpdate]:
        """Each result's number, status, revision and prices, without gaps, from the latest or after the one given.

        Each also has the attributes `published_at` and `period`.
        """
        return self._client.watch_prices(_number(after))

    def close(self) -> None:
        """Close the connection. Any thread may call this, and it ends `watch`."""
        self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def connection(coordinator: str | None, identity: Folder | None) -> tuple[str, Transport]:
    folder = os.environ.get("FISHER_MARKET_IDENTITY") if identity is None else identity
    transport = Transport(Identity.load(Path(folder)) if folder else None)
    return coordinator or os.environ.get("FISHER_MARKET_COORDINATOR") or DEFAULT_COORDINATOR, transport


def _number(number: int | None) -> int | None:
    if number is not None and not (isinstance(number, Integral) and 0 <= int(number) < 2**63):
        raise InputError(f"a result's number is a whole number, not {number!r}")
    return number


def _time(what: str, time: datetime | None) -> datetime | None:
    if time is not None and not isinstance(time, datetime):
        raise InputError(f"{what} must be a datetime, not {time!r}")
    return time and in_utc(time)


def _names(kind: str, names: Sequence[str]) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names)
    check_names(kind, listed)
    return listed


def _amounts(kind: str, what: str, amounts: Mapping[str, float] | None) -> dict[str, float]:
    given = {} if amounts is None else dict(amounts)
    return {name: number_of(given[name], f"{what} of {name!r}") for name in _names(kind, list(given))}
