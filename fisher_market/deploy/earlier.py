"""What an earlier `compose` left in a folder, as far as the next one must take care of it."""

import re
from pathlib import Path
from typing import NamedTuple, Self

from fisher_market.deploy.services import SERVICE_NAME


class Earlier(NamedTuple):
    volumes: list[str]  # of its services, past and present
    live_state: str | None  # the name of its state, if it was a live market

    @classmethod
    def in_folder(cls, out: Path) -> Self:
        try:
            text = (out / "docker-compose.yml").read_text("utf-8", errors="replace")
        except OSError:
            return cls([], None)
        declared = re.findall(r"^  (\S+):", text.rpartition("\nvolumes:\n")[2], re.MULTILINE)
        state = re.search(r"--state=/state/(\S+-live)$", text, re.MULTILINE)
        return cls([name for name in declared if SERVICE_NAME.fullmatch(name)], state[1] if state else None)
