"""A seeded simulator: the real coordinator, goods and buyers, on a network that can do its worst."""
