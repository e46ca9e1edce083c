"""Agents as a user would keep them in the current folder."""

import os
from pathlib import Path

import own_helper

from agents import UniformAgent


class Slow(UniformAgent):
    def recommend(self):
        own_helper.dawdle()
        return super().recommend()


class Flaky(UniformAgent):
    """Raises on odd seeds until a file called `mended` exists."""

    def __init__(self, problem, *, seed=None):
        super().__init__(problem, seed=seed)
        if seed % 2 and not Path("mended").exists():
            raise RuntimeError("[red]boom")


class Deadly(UniformAgent):
    def __init__(self, problem, *, seed=None, fatal_seed):
        super().__init__(problem, seed=seed)
        if seed == fatal_seed:
            os._exit(1)
