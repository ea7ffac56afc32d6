"""The observer: measures convergence and shows it. It never influences a round."""
