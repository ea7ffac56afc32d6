"""A command's answer as one line of JSON."""

import json
import math
from dataclasses import is_dataclass
from datetime import datetime
from typing import Any

from market_core.period import iso_time


def json_text(answer: object) -> str:
    """A time is written in ISO 8601, and a number that is not finite as null."""
    return json.dumps(_plain(answer))


def _plain(thing: Any) -> Any:
    if is_dataclass(thing):
        thing = vars(thing)
    if isinstance(thing, dict):
        return {key: _plain(inner) for key, inner in thing.items()}
    if isinstance(thing, list | tuple):
        return list(map(_plain, thing))
    if isinstance(thing, datetime):
        return iso_time(thing)
    return None if isinstance(thing, float) and not math.isfinite(thing) else thing
