"""What runs an author's Agent: finding its class, its buyer node and threads, and the event loop behind them."""
