"""What lets a round skip dead bids. Start at `block.py`."""
