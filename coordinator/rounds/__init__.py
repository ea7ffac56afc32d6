"""From a change to a result. A clearing is a series of epochs, and an epoch a series of rounds: start at epoch.py."""
