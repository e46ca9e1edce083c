"""Independent random streams from one seed.

Users give the same number to `instance_seed`, `reset` and the agent. Each stream adds a key of its own.
None uses the bare number, so a user's agent that calls `default_rng(seed)` is independent of them all.
"""

import secrets
from enum import IntEnum

import numpy as np

from causal_gym.errors import whole_number

ASSIGNED = -1  # Gymnasium's `np_random_seed` for a generator that the user assigned


class Stream(IntEnum):
    """Keys far above those that `SeedSequence.spawn` hands out. Changing one changes all results."""

    AGENT = 0xCB00_0001
    TABLES = 0xCB00_0002
    SAMPLES = 0xCB00_0003
    EPISODE = 0xCB00_0004
    GRAPH = 0xCB00_0005


def generator(seed: int | None, stream: Stream) -> np.random.Generator:
    """The generator of one stream; `None` takes entropy from the system."""
    entropy = None if seed is None else whole_number("The seed", seed, 0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(int(stream),)))


def fresh_seed() -> int:
    """A seed from the system, small enough to stay in 64 bits when a copy's number is added."""
    return secrets.randbits(62)
