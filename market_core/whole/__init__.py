"""Whole units from a fractional result: the best allocation, a lottery, or a schedule. See docs/whole-units.md."""

MOST_PERIODS = 10_000
