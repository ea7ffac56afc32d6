"""The rounds, as the buyers play them. There are three layers, and each can be read without those after it.

1. `block.py` plays the paper's update, which is in `market_core/proportional_response.py`. That is `--method pr`.
2. `momentum.py` takes longer steps, to need fewer rounds.
3. `active_set/` skips the bids that cannot move, to make each round cheaper.
"""
