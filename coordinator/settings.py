"""What the operator chooses about how the rounds run."""

import math
from dataclasses import dataclass, field
from datetime import timedelta

from market_core.buyers.holding import Rule
from market_core.dynamics.schedule import Schedule
from market_core.errors import InputError


@dataclass(frozen=True)
class Settings:
    live: bool = False  # stay open, and clear again after each change
    tolerance: float = 1e-6
    max_rounds: int | None = None  # for each clearing
    time_limit_seconds: float = math.inf  # for each clearing
    deadline_seconds: float = 10.0  # for a round's bids, and again for its reports
    wait_seconds: float = 600.0  # for a missing good, and for the buyers to arrive at the start
    patience_seconds: float = 60.0  # for a silent buyer, before the others may clear without it
    patience_rounds: int = 300  # without progress, before strategies' bids are frozen
    pace_seconds: float = 0.1  # live: how far an agent may trail the others without using up its patience
    lapse_seconds: float = 300.0  # live: how long an absent buyer's bids stand
    quiet_seconds: float = 0.0  # live: how long a clearing waits, after a new buyer joins, for another
    every: timedelta | None = None  # live: the length of a period, for which one result holds
    whole: bool = False  # live: round each result, and carry the remainders over
    checkpoint_seconds: float = 1.0
    exact: bool = False  # finish from the shortlists of the buyers that share their rates
    solve_seconds: float = 10.0  # for each solve of that finish; a large market gets more
    schedule: Schedule = field(default_factory=Schedule)

    @property
    def accepts_summaries(self) -> bool:
        """Not in a live market, where an agent could hold up every checkpoint by not itemizing."""
        return not self.live


# Other people's agents come and go, so a live market waits far less for any one of them.
LIVE = Settings(live=True, time_limit_seconds=300.0, deadline_seconds=1.0, patience_seconds=3.0, quiet_seconds=1.0)


def check_rule(rule: str) -> None:
    if rule == Rule.EQUILIBRIUM:
        raise InputError(
            "the rule 'equilibrium' cannot be found by rounds, which often cycle under it; "
            "use `fisher-market solve --rule equilibrium`, or the rule 'nash'"
        )
    if rule != Rule.NASH:
        raise InputError(f"rule must be one of {', '.join(Rule)}, not {rule!r}")
