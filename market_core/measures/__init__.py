"""How near a whole market is to equilibrium: its figures, their trace by round, and the check of a result."""
