"""The solver for markets beyond the paper's: with limits, tasks, complements or reserves. Start at `attempts.py`."""
