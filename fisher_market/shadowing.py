"""Our packages have plain names, such as `coordinator`. A user's module of that name would run in its place."""

import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).parents[1]
# What each use of fisher-market imports. A user's module matters only where it hides one that is needed.
FOR_SOLVING = ("market_core",)
FOR_AGENTS = (*FOR_SOLVING, "market_wire", "buyer_node")
FOR_MARKETS = (*FOR_AGENTS, "good_node", "coordinator")


def check_not_hidden(packages: tuple[str, ...]) -> None:
    """Raises ImportError, without running the module that is in the way."""
    for name in packages:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = spec.origin if (spec := find_spec(name)) else None
        if origin and (found := Path(origin).resolve()).parent.parent != ROOT.resolve():
            theirs = found.parent if found.stem == "__init__" else found
            raise ImportError(
                f"{theirs} hides fisher-market's own package {name!r}. "
                f"Rename it, for example to my_{theirs.name}, or move it off Python's import path"
            )
