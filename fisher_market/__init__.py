"""Divide scarce, divisible things among parties with budgets, at the Fisher market equilibrium.

`__all__` is the whole public API. Names are imported on first use, which keeps the command line quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fisher_market.shadowing import FOR_AGENTS, FOR_MARKETS, FOR_SOLVING, check_not_hidden

if TYPE_CHECKING:
    from buyer_node.strategy import Bid, Quote
    from fisher_market.agents.agent import Agent
    from fisher_market.agents.outcome import Outcome
    from fisher_market.api.inputs import as_market
    from fisher_market.api.operating import Operator
    from fisher_market.api.running import run
    from fisher_market.api.solving import solve
    from fisher_market.files import load_market, save_market
    from market_core.errors import InputError, SystemFailure
    from market_core.fairness import Fairness
    from market_core.market import Market
    from market_core.period import Period
    from market_core.result import Result, Status

__all__ = [
    "Agent",
    "Bid",
    "Fairness",
    "InputError",
    "Market",
    "Operator",
    "Outcome",
    "Period",
    "Quote",
    "Result",
    "Status",
    "SystemFailure",
    "as_market",
    "load_market",
    "run",
    "save_market",
    "solve",
]

_HOMES = {
    "Agent": "fisher_market.agents.agent",
    "Bid": "buyer_node.strategy",
    "Fairness": "market_core.fairness",
    "InputError": "market_core.errors",
    "Market": "market_core.market",
    "Operator": "fisher_market.api.operating",
    "Outcome": "fisher_market.agents.outcome",
    "Period": "market_core.period",
    "Quote": "buyer_node.strategy",
    "Result": "market_core.result",
    "Status": "market_core.result",
    "SystemFailure": "market_core.errors",
    "as_market": "fisher_market.api.inputs",
    "load_market": "fisher_market.files",
    "run": "fisher_market.api.running",
    "save_market": "fisher_market.files",
    "solve": "fisher_market.api.solving",
}
_PACKAGES_NEEDED = {"run": FOR_MARKETS} | dict.fromkeys(("Agent", "Bid", "Operator", "Quote"), FOR_AGENTS)

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'fisher_market' has no attribute {name!r}")
        check_not_hidden(_PACKAGES_NEEDED.get(name, FOR_SOLVING))
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
