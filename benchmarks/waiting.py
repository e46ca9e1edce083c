"""What a user waits for: a report on large tables, and the first episode after an install.

python benchmarks/waiting.py HILLSTROM_CSV [OTHER_CHECKOUT]

Each piece of work runs in a new process, from this checkout and then from the other.
"""

from timing import duration, machine  # isort: skip

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from tables import print_table

COVARIATES = ["recency", "history_segment", "mens", "womens", "zip_code", "newbie", "channel"]


def hillstrom(path):
    import networkx as nx
    import pandas as pd

    from agents import ValueOfInformationAgent
    from causal_gym import Problem

    rows, graph = pd.read_csv(path), nx.DiGraph((node, "conversion") for node in ["treatment", *COVARIATES])
    states = {node: sorted(rows[node].unique().tolist()) for node in graph}
    arms = [{"treatment": state} for state in states["treatment"]]
    agent = ValueOfInformationAgent(Problem(graph, states, target_state=1, interventions=arms), seed=0)
    agent.record_frame(rows[list(graph)].assign(intervention="treatment"))
    return agent


def mildew(_):
    """After 1,000 random pulls of the default arms."""
    import numpy as np

    from agents import ValueOfInformationAgent
    from causal_gym import CausalBanditEnv

    env = CausalBanditEnv("mildew", "udbytte", "39___41_hkg_ha")
    agent = ValueOfInformationAgent(env.problem, seed=0)
    env.reset(seed=0)
    for action in np.random.default_rng(0).integers(env.action_space.n, size=1000).tolist():
        agent.observe(action, *env.step(action)[:2])
    return agent


def report(build):
    def timed(path):
        build(path).report(draws=4)  # This compiles.
        agent, start = build(path), time.perf_counter()
        agent.report()
        return time.perf_counter() - start

    return timed


def episode(name):
    def timed(_):
        start = time.perf_counter()
        import agents
        from causal_gym import CausalBanditEnv, run_episode

        env = CausalBanditEnv("alarm", "BP", "NORMAL")
        run_episode(env, getattr(agents, name)(env.problem, seed=0), seed=0)
        return time.perf_counter() - start

    return timed


WORK = {
    "first episode, propagating inference": episode("PropagatingInferenceAgent"),
    "first episode, value of information": episode("ValueOfInformationAgent"),
    "the same in a later process": episode("ValueOfInformationAgent"),
    "`report()` on Hillstrom with seven covariates": report(hillstrom),
    "`report()` on Mildew": report(mildew),
}


def time_in(checkout, label, cache):
    variables = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(cache), "WORK": label}
    return float(subprocess.check_output([sys.executable, __file__, sys.argv[1]], env=variables))


def median_times(checkouts, label, folder):
    """The checkouts take turns, so that noise hits them alike. Only a first episode has an empty cache."""
    rounds = [
        [
            time_in(own, label, tempfile.mkdtemp(dir=folder) if "first" in label else folder)
            for own in checkouts
        ]
        for _ in range(1 if "Mildew" in label else 5)
    ]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


if len(sys.argv) < 2:
    sys.exit(__doc__)
elif "WORK" in os.environ:
    warnings.simplefilter("ignore")
    print(WORK[os.environ["WORK"]](sys.argv[1]))
else:
    checkouts, rows = [Path(__file__).parents[1], *sys.argv[2:3]], []
    with tempfile.TemporaryDirectory() as folder:
        for label in WORK:
            own = median_times(checkouts, label, folder)
            rows.append([label, *map(duration, own), *(f"{other / own[0]:.1f}" for other in own[1:])])
    print_table(machine(), ["Work", "Time", "The other's", "Times as fast"][: len(rows[0])], rows)
