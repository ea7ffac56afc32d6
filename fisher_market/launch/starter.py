"""What the launcher needs of a way to start processes. starters.py chooses between the two ways."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol


class Connection(Protocol):
    """Between the launcher and a worker. Once the other has gone, it raises EOFError or OSError."""

    def send(self, message: Any, /) -> None: ...

    def recv(self) -> Any: ...

    def close(self) -> None: ...


class Worker(NamedTuple):
    connection: Connection
    end: Callable[[], int]  # kills it unless it has ended, and gives its exit status


class Starter(Protocol):
    """Any thread may use it."""

    process_bytes: int  # about the memory that one more worker takes

    def start_worker(self, label: str) -> Worker: ...

    def close(self) -> None:
        """Returns once every worker has gone. They hold nothing that is not already stored."""
