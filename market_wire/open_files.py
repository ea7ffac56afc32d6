"""The limit on open files. Each connection takes one, and gRPC says nothing when it can accept no more."""

import errno
import os

from market_wire.platforms import open_files_limit


def limit_reached() -> str:
    if (limit := open_files_limit()) is None:
        return "this process has as many open files as the system allows"
    return f"this process is at its limit of {limit:,} open files; raise it with `ulimit -n`, and start it again"


def is_at_the_limit() -> bool:
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        return error.errno == errno.EMFILE
    return False
