"""The good service: the record of which bids stand."""
