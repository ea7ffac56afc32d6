"""trace.csv: a row for each round, written as the rounds arrive."""

import math
from collections.abc import Mapping
from pathlib import Path

Row = Mapping[str, float]  # starts with the round's number; NaN means unknown


class TraceFile:
    """Holds each round once, and nothing in memory."""

    def __init__(self, path: Path, columns: Row) -> None:
        self._file = path.open("w+b")
        self._file.write(",".join(columns).encode() + b"\n")
        self._last_round = -1.0

    def write(self, row: Row) -> None:
        """Add a round, in place of any rounds from its number on."""
        if row["round"] <= self._last_round:
            self._drop_from(row["round"])
        self._last_round = row["round"]
        self._file.write(",".join("" if math.isnan(cell) else str(cell) for cell in row.values()).encode() + b"\n")
        self._file.flush()  # others follow the file, and a crash should leave whole rows

    def close(self) -> None:
        self._file.close()

    def _drop_from(self, first_dropped: float) -> None:
        self._file.seek(0)
        end = len(self._file.readline())
        for line in self._file:
            if int(line.partition(b",")[0]) >= first_dropped:
                break
            end += len(line)
        self._file.seek(end)
        self._file.truncate()
