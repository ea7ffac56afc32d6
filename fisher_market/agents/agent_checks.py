"""Mistakes in an agent's class that would otherwise pass in silence."""

import inspect
import logging
from difflib import get_close_matches

from market_core.buyers import PARAMETERS
from market_core.errors import InputError

# Misspell any other name, and the agent cannot start.
_OPTIONAL = ("on_result", "share_rates", *(parameter.name for parameter in PARAMETERS if not parameter.is_explicit))

_log = logging.getLogger(__name__)


def check_agent(agent: object) -> None:
    kind = type(agent).__name__
    for name in ("bid", "on_result"):
        if inspect.isasyncgenfunction(getattr(agent, name)):
            raise InputError(f"{kind}.{name} must not yield, since its body would never run; use return")
    for name in dir(agent):
        if name == "budget":
            _log.warning("the market ignores %s.budget: the operator sets budgets, with `set --budget`", kind)
        elif name not in _OPTIONAL and not name.startswith("_"):
            for meant in get_close_matches(name.casefold(), _OPTIONAL, n=1, cutoff=0.85):
                _log.warning("the market ignores %s.%s (did you mean %r?)", kind, name, meant)
