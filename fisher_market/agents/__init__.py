"""The Agent class, and what runs one: finding its class, its buyer node and threads, and their event loop."""
