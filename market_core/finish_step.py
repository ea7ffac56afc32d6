"""The parts that a round can have in the exact finish."""

from enum import IntEnum


class FinishStep(IntEnum):
    """The numbers are those of the protocol's enum."""

    NONE = 0
    SHORTLIST = 1  # an ordinary round, in which the willing buyers also send their shortlists
    PROPOSAL = 2  # they place the proposed bids, and the others hold still
    RESTORE = 3  # the finish has failed, and they go back to the bids from before it

    @property
    def holds_others_still(self) -> bool:
        return self in (FinishStep.PROPOSAL, FinishStep.RESTORE)
