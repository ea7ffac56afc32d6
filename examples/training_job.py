"""A training job that does not know how fast it runs on each kind of GPU until it has tried it.

    fisher-market buyer --strategy training_job:TrainingJob --name vision

Its value for a GPU is its throughput there. An untried kind is given a hopeful guess, so the job tries
every kind that might be worth its price, and no others. Each measurement that differs from the
estimate replaces it, and the market clears again.
"""

from fisher_market import Agent, Outcome

HOPEFUL_GUESS = {"h100": 2000.0, "a100": 1200.0, "t4": 400.0}  # samples a second for each GPU, from data sheets
WORTH_RUNNING = 0.01  # GPUs. Less is the rounds' leftover, and no real share


class TrainingJob(Agent):
    def __init__(self) -> None:
        self.values = self.estimates = dict(HOPEFUL_GUESS)

    def on_result(self, outcome: Outcome) -> None:
        for kind, count in outcome.allocation.items():
            if count >= WORTH_RUNNING:
                measured = self.train(kind, count) / count
                if abs(measured / self.estimates[kind] - 1) > 0.02:  # noise is no reason to clear again
                    print(f"{kind}: expected {self.estimates[kind]:.0f}, measured {measured:.0f}", flush=True)
                    self.estimates[kind] = measured

    def train(self, kind: str, count: float) -> float:
        """Run for a while, and return samples a second. This stands in for a job that its data loader holds back."""
        return count * {"h100": 700.0, "a100": 620.0, "t4": 150.0}[kind]
