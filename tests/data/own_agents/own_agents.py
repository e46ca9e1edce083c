"""Agents as a user would keep them in the current folder."""

import os
import time
from pathlib import Path

import own_helper
from causal_gym.benchmark.plan import run_seed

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


class Unruly(UniformAgent):
    """In the run numbered 1 of seed 0, it hangs, exits or fills memory."""

    def __init__(self, problem, *, seed=None, how, sign=os.devnull):
        super().__init__(problem, seed=seed)
        if seed == run_seed(0, 1):
            if how == "exit":
                os._exit(3)
            self.ballast = b"x" * 2**29 if how == "memory" else None
            open(sign, "w").close()
            time.sleep(600)
