"""Exact probabilities for all arms at once, for any tables."""
