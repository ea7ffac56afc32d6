"""The kinds of buyer, one in each file. `kind.py` says what a kind defines, and docs/architecture.md how to add one."""

from market_core.buyers.ces import CES
from market_core.buyers.complements import CobbDouglas, Complements
from market_core.buyers.kind import Kind, Parameter
from market_core.buyers.limited import Limited
from market_core.buyers.linear import Linear
from market_core.buyers.quasi_linear import QuasiLinear
from market_core.buyers.spending_constraints import SpendingConstraints

__all__ = ["KINDS", "PARAMETERS", "Parameter"]

# A buyer is of the first kind that counts it as a member.
KINDS: list[type[Kind]] = [Limited, CobbDouglas, Complements, CES, QuasiLinear, SpendingConstraints, Linear]
# Market files, tables, messages and the Agent class all take their settings from this.
PARAMETERS = tuple(parameter for kind in KINDS for parameter in kind.parameters)
