"""What `solve` and `run` add to a result once the market has cleared. Both need every buyer's values."""

from market_core.market import Market
from market_core.result import Result
from market_core.whole.request import WholeUnits


def completed(result: Result, market: Market, whole_units: WholeUnits, audit: bool) -> Result:
    """`market` is as the user gave it, before any supply or limit was rounded down."""
    result = whole_units.added_to(result, market)
    if not audit:
        return result
    from market_core.audit import audited  # it needs SciPy, which `run` otherwise does without

    return audited(whole_units.market_for(market), result)
