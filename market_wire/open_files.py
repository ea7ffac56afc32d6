"""The limit on open files. Each connection takes one, and gRPC says nothing when it can accept no more."""

import errno
import os
import resource
from contextlib import suppress

# The most that macOS allows, where the hard limit reads as unlimited, comes second.
_WANTED = (65_536, 10_240)


def raise_the_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and allowed > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            return


def limit_reached() -> str:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return f"this process is at its limit of {limit:,} open files; raise it with `ulimit -n`, and start it again"


def is_at_the_limit() -> bool:
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        return error.errno == errno.EMFILE
    return False
