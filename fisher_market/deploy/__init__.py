"""The Docker Compose deployment: writing one, and what runs inside its containers."""
