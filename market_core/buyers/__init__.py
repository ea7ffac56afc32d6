"""The kinds of buyer."""

from market_core.buyers.parameter import Parameter

PARAMETERS = (Parameter("rho", 1.0, "rho, ρ"), Parameter("keeps_money", False, "keeps money"))
