"""Exit statuses."""

CONVERGED = 0
STOPPED_SHORT = 1
BAD_INPUT = 2
SYSTEM_FAILED = 3


def status_of(converged: bool) -> int:
    return CONVERGED if converged else STOPPED_SHORT
