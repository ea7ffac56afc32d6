"""Telling slow convergence from none, by the prices alone."""

import math

import numpy as np
import pytest

from coordinator.membership.stall import StallDetector

ROUNDS = np.arange(3_000)
NOISE = np.random.default_rng(5).normal(size=len(ROUNDS))


def longest_idle_spell(log_prices):
    stall, longest = StallDetector(), 0
    for log_price in log_prices:
        stall.record(math.nan, 0.01, np.exp([log_price, -log_price]))
        longest = max(longest, stall.idle_rounds)
    return longest


@pytest.mark.parametrize(
    "path",
    [1e-9 * ROUNDS, 1e-3 * ROUNDS + 1e-4 * NOISE, 1e-7 * ROUNDS + 1e-3 * 0.9**ROUNDS * np.cos(ROUNDS)],
    ids=["a crawl", "a noisy drift", "a crawl after ringing"],
)
def test_steady_travel_is_progress(path):
    assert longest_idle_spell(path) <= 150


@pytest.mark.parametrize(
    "path",
    [0 * ROUNDS, 0.1 * (ROUNDS % 2), 1e-3 * NOISE, 1e-3 * np.cumsum(NOISE), 0.1 * np.sin(ROUNDS / 100)],
    ids=["still", "flipping", "noise", "a random walk", "a slow cycle"],
)
def test_going_nowhere_is_not(path):
    assert longest_idle_spell(path) >= 300
