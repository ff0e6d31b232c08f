"""Feeders: their trees, their limits and where they come from."""
