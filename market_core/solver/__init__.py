"""The exact solver, for whoever holds the whole market. docs/solver.md describes the method."""

from market_core.solver.attempts import solve_market

__all__ = ["solve_market"]
