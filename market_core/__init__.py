"""The market and its mathematics. No network, files or clock."""
