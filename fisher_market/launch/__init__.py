"""Starting a market's processes."""
