"""Limits on what one call may ask for. docs/limits.md lists them with the others."""

MAX_STEPS = 100_000_000  # of a scored episode, or of an agent's plan
MAX_VALUES = 2**30  # in an array of draws, at 8 bytes each
MAX_COPIES = 2**20  # in a vector environment
MAX_BATCH = 1_000_000  # suggestions at once
MAX_DRAWS = 10_000_000  # from a posterior
LARGEST_PAYOFF = 1e100  # so that sums and squares stay finite
LARGEST_VALUE = 1e30  # of a numeric node, which must fit in 32 bits
