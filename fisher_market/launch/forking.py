"""The nursery's own side: `python -m fisher_market.launch.forking LAUNCHER_PID`, with requests on standard input."""

import gc
import importlib
import os
import signal
import socket
import sys
from contextlib import suppress

from fisher_market.launch.nursery import FORK, NUMBER

# Importing these starts no thread and opens no channel, so a fork is safe.
_WORKERS_CODE = ("coordinator.node", "buyer_node.node", "good_node.service", "fisher_market.launch.jobs")


def main() -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if the launcher ignores it, there would be no status to wait for
    gc.disable()  # imports make no garbage
    from fisher_market.launch import worker

    worker.die_with(int(sys.argv[1]))
    worker.name_process("nursery")
    for module in _WORKERS_CODE:
        importlib.import_module(module)
    gc.freeze()  # or each worker's collector would write to the shared pages
    gc.enable()
    nursery = os.getpid()
    if (connection := _fork_on_request(socket.socket(fileno=os.dup(0)))) is None:
        os._exit(0)
    worker.die_with(nursery)
    worker.work(connection)


def _fork_on_request(control: socket.socket) -> int | None:
    """Returns in each new worker, with its socket, and in the nursery once the launcher has hung up."""
    workers: set[int] = set()
    with control, suppress(ConnectionError):
        while (received := socket.recv_fds(control, NUMBER.size, 1))[0]:
            if (request := NUMBER.unpack(received[0])[0]) != FORK:
                workers.remove(request)
                os.kill(request, signal.SIGKILL)
                answer = os.waitstatus_to_exitcode(os.waitpid(request, 0)[1])
            else:
                try:
                    if (answer := os.fork()) == 0:
                        return received[1][0]
                    workers.add(answer)
                except OSError as error:
                    answer = -(error.errno or 1)
                os.close(received[1][0])
            control.sendall(NUMBER.pack(answer))
    for pid in workers:
        os.kill(pid, signal.SIGKILL)
    for pid in workers:
        os.waitpid(pid, 0)
    return None


if __name__ == "__main__":
    main()
