"""What outlasts a crash: the terms, a checkpoint of the bids, the log of rounds and the results."""
