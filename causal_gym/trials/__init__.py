"""Trials as data: what was set, what was seen, and whether each is done, pending or failed."""
