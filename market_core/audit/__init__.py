"""The audit of fairness, for whoever holds the whole market. docs/fairness.md describes the method."""

from market_core.audit.findings import audited

__all__ = ["audited"]
