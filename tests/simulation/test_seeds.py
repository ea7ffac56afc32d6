"""Random faults, by seed. `python -m tests.simulation SEED` replays a failure."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.simulation.chaos import Chaos

SEEDS, EXACT_SEEDS, SEEDS_A_TEST = 250, 100, 25


@pytest.mark.parametrize(
    ("first", "exact"),
    [
        (first, exact)
        for exact, seeds in ((False, SEEDS), (True, EXACT_SEEDS))
        for first in range(0, seeds, SEEDS_A_TEST)
    ],
)
def test_the_guarantees_hold_and_the_equilibrium_follows(first, exact):
    for seed in range(first, first + SEEDS_A_TEST):
        try:
            Chaos(seed, exact).run()
        except Exception as error:
            error.add_note(f"Replay it with: python -m tests.simulation {seed}{' --exact' * exact}")
            raise


def test_a_seed_replays_event_for_event():
    def replay(hash_seed):
        command, root = [sys.executable, "-m", "tests.simulation", "21"], Path(__file__).parents[2]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True, check=True).stdout

    story = replay("1")
    assert "fault: " in story
    assert "Result(converged" in story
    assert story == replay("2")
