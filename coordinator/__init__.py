"""The coordinator: rounds, membership and stored state."""
