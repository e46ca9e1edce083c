"""The sweep behind results_v1_options, which release 0.1 wrote."""

import pandas as pd

from agents import UniformAgent
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare


class Takes(UniformAgent):
    def __init__(self, problem, *, seed=None, option):
        super().__init__(problem, seed=seed)


def sweep(out, runs):
    agents = [
        AgentSpec(Takes, {"option": set("abcdefgh")}),
        AgentSpec(Takes, {"option": pd.Series(range(100))}, "series"),
        AgentSpec(Takes, {"option": {1: [float("nan"), (2, 3)]}}, "nested"),
    ]
    problem = ProblemSpec("Email-v0", {"known": {"X1", "X2", "Z1", "Z2", "Z3"}})
    return compare(problem, agents, [10], runs=runs, out=out)
