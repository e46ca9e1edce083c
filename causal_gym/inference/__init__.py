"""Exact inference for all arms at once: plan once, evaluate often."""
