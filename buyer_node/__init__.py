"""The buyer service and its bidding strategies."""
