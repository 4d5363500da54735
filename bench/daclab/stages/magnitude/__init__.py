"""The published method: one sine, and signs that are assumed."""
