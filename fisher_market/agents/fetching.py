"""How a buyer process fetches its own part of each result."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from market_core.errors import InputError, SystemFailure, listing
from market_core.result import Result
from market_wire.client import CoordinatorClient

_FETCH_SECONDS = 10.0  # after a restart, the call that fetches results reconnects later than the one that bids
_log = logging.getLogger(__name__)


async def fetch(client: CoordinatorClient, buyers: Sequence[str], hear: Callable[[Result], None], number: int) -> bool:
    """Says whether the result came. `hear` gets it only if some of these buyers are in it."""
    try:
        result = await asyncio.to_thread(client.result, number, buyers, _FETCH_SECONDS)
    except (InputError, SystemFailure) as error:
        _log.warning("%s did not hear result %d: %s", listing(buyers), number, error)
        return False
    if result.buyers:
        hear(result)
    return True
