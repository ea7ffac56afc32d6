"""The fork server: `python -m fisher_market.launch.fork_server_main LAUNCHER_PID`, with requests on standard input.

It imports the nodes' code once and has `multiprocessing` fork each worker, which thus starts in milliseconds and
shares most of Python's memory with the others.
The "forkserver" start method would only add two processes: a small run measured 40% slower and 40 MB larger with it.
"""

import gc
import importlib
import multiprocessing
import os
import signal
import socket
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from fisher_market.launch.fork_server import NUMBER, START
from market_wire.platforms import die_with, name_process

# Importing these starts no thread and opens no channel, so a fork is safe.
_WORKERS_CODE = ("fisher_market.launch.worker", "coordinator.node", "buyer_node.node", "good_node.service")


def main() -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if the launcher ignores it, there would be no status to wait for
    gc.disable()  # imports make no garbage
    die_with(int(sys.argv[1]))
    name_process("fork-server")
    control = socket.socket(fileno=os.dup(0))
    os.dup2(1, 0)  # no worker may hold the launcher's socket, or the launcher would not see this process end
    multiprocessing.set_start_method("fork")
    os.register_at_fork(after_in_child=control.close)
    for module in _WORKERS_CODE:
        importlib.import_module(module)
    gc.freeze()  # or each worker's collector would write to the shared pages
    gc.enable()
    with suppress(ConnectionError):
        _answer_requests(control)
    _end(*multiprocessing.active_children())
    os._exit(0)


def _answer_requests(control: socket.socket) -> None:
    workers: dict[int | None, BaseProcess] = {}
    while (received := socket.recv_fds(control, NUMBER.size, 1))[0]:
        if (request := NUMBER.unpack(received[0])[0]) == START:
            try:
                with Connection(received[1][0]) as connection:
                    (process := multiprocessing.Process(target=_work, args=(connection, os.getpid()))).start()
                # Its two pipes serve only timed waits. Left open, they would use up the open files of later workers.
                process._popen.close()  # type: ignore[attr-defined]
                workers[answer := process.pid] = process
            except OSError as error:
                answer = -(error.errno or 1)
        else:
            _end(workers[request])
            answer = workers.pop(request).exitcode
        control.sendall(NUMBER.pack(answer))


def _work(launcher: Connection, fork_server: int) -> None:
    from fisher_market.launch.worker import work

    die_with(fork_server)
    work(launcher)


def _end(*workers: BaseProcess) -> None:
    for process in workers:
        process.kill()
    for process in workers:
        process.join()


if __name__ == "__main__":
    main()
