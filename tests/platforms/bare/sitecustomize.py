"""With this folder on PYTHONPATH, a Python on Linux lacks what one on Windows lacks, and so do its children."""

import asyncio
import contextlib
import ctypes
import errno
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

sys.modules.update(dict.fromkeys(("fcntl", "resource", "uvloop")))  # importing one now raises ImportError
del os.fork, os.register_at_fork, os.sysconf, os.killpg, os.fchmod
del signal.SIGHUP, signal.SIGCONT, signal.SIGSTOP, socket.send_fds, socket.recv_fds, socket.SO_REUSEPORT
subprocess._USE_VFORK = False  # as on a Mac, so gRPC's handlers for fork run when a program is started
asyncio.SelectorEventLoop.add_signal_handler = asyncio.AbstractEventLoop.add_signal_handler  # which is not implemented


class _NamedLibrary(ctypes.CDLL):
    def __init__(self, name, *arguments, **options):
        super().__init__(os.fspath(name), *arguments, **options)  # a TypeError for None


def _handle_without_interrupting(number, handler, handle=signal.signal):
    """A wait on a lock goes on through the signal, and the handler runs only afterwards."""
    before = handle(number, handler)
    signal.siginterrupt(number, False)
    return before


def _refuse_open_files(event, arguments):
    """A file that this process or its parent has open cannot be removed, moved or replaced."""
    if event not in ("os.remove", "os.rename"):
        return
    paths = {os.path.realpath(path) for path in arguments if not isinstance(path, int)}
    for link in (*Path("/proc/self/fd").iterdir(), *Path(f"/proc/{os.getppid()}/fd").glob("*")):
        with contextlib.suppress(FileNotFoundError):
            if (path := str(link.readlink())) in paths:
                error = PermissionError(errno.EACCES, "The file is being used by another process", path)
                error.winerror = 32
                raise error


ctypes.CDLL, signal.signal = _NamedLibrary, _handle_without_interrupting
sys.addaudithook(_refuse_open_files)
