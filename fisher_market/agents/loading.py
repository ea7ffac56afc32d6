"""Finding the agent that `--strategy MODULE:CLASS` names."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fisher_market.agents.agent import Agent
from fisher_market.shadowing import FOR_AGENTS
from market_core.errors import InputError, listing, suggestion


def load_agent(reference: str) -> Agent:
    """The name after the colon is a subclass of Agent, made without arguments, or an agent that is already made."""
    module_name, _, name = reference.rpartition(":")
    if module_name.endswith(".py"):
        meant = module_name.removesuffix(".py").replace("/", ".")
        raise InputError(f"--strategy takes a module, not a file: try {meant + ':' + name!r}")
    if not (name.isidentifier() and all(module_name.split("."))):
        raise InputError(f"--strategy is {reference!r}, but must be MODULE:CLASS, such as my_agent:Bidder")

    package = module_name.partition(".")[0]
    if package in (*FOR_AGENTS, "fisher_market") and Path(f"{package}.py").exists():
        raise InputError(f"{package}.py has the name of one of fisher-market's own packages; rename it")

    sys.path.insert(0, str(Path.cwd()))
    with _blaming_the_author(f"cannot import {module_name!r}"):
        module = importlib.import_module(module_name)
    agents = [key for key, thing in vars(module).items() if _is_agent(thing)]
    if name not in agents:
        if hasattr(module, name):
            raise InputError(f"{reference!r} is not a subclass of fisher_market.Agent with values or a bid method")
        hint = suggestion(name, agents) or (f"; its agents are {listing(agents)}" if agents else "")
        raise InputError(f"module {module_name!r} has no {name!r}{hint}")
    found = getattr(module, name)
    with _blaming_the_author(f"cannot make {name}()"):
        agent: Agent = found if isinstance(found, Agent) else found()
    return agent


def _is_agent(thing: object) -> bool:
    return isinstance(thing, Agent) or (isinstance(thing, type) and issubclass(thing, Agent) and thing is not Agent)


@contextmanager
def _blaming_the_author(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if frame.filename not in (__file__, importlib.__file__)]
        places = [f" ({frame.filename}, line {frame.lineno})" for frame in theirs if frame.filename[0] != "<"]
        place = next((place for place in places if "contextlib" not in place), "")
        raise InputError(f"{what}: {type(error).__name__}: {error}{place}") from None
