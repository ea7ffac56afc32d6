"""A bidding agent that finds out what each kind of GPU is worth to it by using it."""

from fisher_market import Agent, Outcome


def measure_speed(gpu: str) -> float:
    """Stands in for timing a real job: the batches that one GPU of this kind trains in a second."""
    return {"h100": 9.0, "t4": 0.5}[gpu]


class Learner(Agent):
    def __init__(self) -> None:
        self.speeds = {"h100": 10.0, "t4": 10.0}  # high guesses, so that it tries each kind
        super().__init__(values=dict(self.speeds), max_units=12)

    def on_result(self, outcome: Outcome) -> None:
        for gpu, units in outcome.allocation.items():
            if units >= 1:
                self.speeds[gpu] = measure_speed(gpu)
        self.update(dict(self.speeds))
