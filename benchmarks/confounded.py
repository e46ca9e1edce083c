"""The measurements in docs/hidden-causes.md: six networks with hidden causes, at T = 1,000.

python benchmarks/confounded.py [RUNS]

The agents were tuned on runs of the seed 1, and these have the seed 0.
"""

from timing import machine  # isort: skip

import sys
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd

from agents import CausalThompsonAgent, PlugInAgent, SequentialHalvingAgent, ValueOfInformationAgent
from causal_gym import CausalBanditEnv, interventions_up_to
from causal_gym.benchmark.planning.plan import run_seed

import hard_problems
from tables import print_table
from value_of_information import run_all

NETWORKS = {
    "alarm": ("BP", "NORMAL", ["INTUBATION", "VENTLUNG"]),
    "insurance": ("PropCost", "Thousand", ["RiskAversion", "DrivingSkill"]),
    "hepar2": ("bleeding", "absent", ["Cirrhosis"]),
    "child": ("LowerBodyO2", "12+", ["LungParench"]),
    "win95pts": ("Problem1", "Normal_Output", ["AppData"]),
    "sachs": ("Akt", "HIGH", ["PKA"]),
}
AGENTS = {
    "ours": ValueOfInformationAgent,
    "plug-in": PlugInAgent,
    "causal Thompson": CausalThompsonAgent,
    "halving": SequentialHalvingAgent,
}
MOST_ARMS = 450
SLOWER = {"insurance": 2, "win95pts": 4}  # times fewer runs


@cache
def environment(name):
    """The arms set up to two ancestors that are not the target's parents, or one if that gives too many."""
    target, state, hidden = NETWORKS[name]
    problem = CausalBanditEnv(name, target, state, hidden=hidden).problem
    nodes = nx.ancestors(problem.graph, target) - set(problem.parents[target])
    arms = interventions_up_to(problem, nodes, 2)
    arms = arms if len(arms) <= MOST_ARMS else interventions_up_to(problem, nodes, 1)
    return CausalBanditEnv(name, target, state, arms, hidden=hidden)


def run(sweep_seed, name, tables, number, agent_names):
    seed, rows = run_seed(sweep_seed, number), []
    for agent_name in agent_names:
        env = environment(name).copy_with(instance_seed=seed if tables == "random" else None)
        hard_problems.play(env, agent := AGENTS[agent_name](env.problem, seed=seed), seed)
        labels = {"network": name, "tables": tables, "run": number, "agent": agent_name}
        rows.append(labels | hard_problems.score(env, agent))
    return rows


def main(n_runs, sweep_seed=0, agent_names=tuple(AGENTS)):
    cells = [(name, tables) for tables in ("real", "random") for name in NETWORKS]
    runs = pd.concat(
        run_all(sweep_seed, [cell], n_runs // SLOWER.get(cell[0], 1), agent_names, run) for cell in cells
    )
    rows = []
    for (name, tables), cell in runs.groupby(["network", "tables"], sort=False):
        regrets = cell.pivot(index="run", columns="agent", values="regret")
        gaps = regrets["ours"] - regrets["halving"]
        figures = [f"{regrets[agent].mean():.4f}" for agent in agent_names]
        gap = f"{gaps.mean():+.4f} ± {1.96 * gaps.sem():.4f}"
        rows.append([f"{name}, {tables}", *figures, gap, f"{cell['coverage'].mean():.0%}"])
    print_table("Simple regret", ["Tables", *agent_names, "Ours less halving", "Coverage"], rows)
    by_cell = runs.groupby(["agent", "network", "tables"]).mean()
    means = by_cell.groupby("agent")["regret"].mean()
    print(
        (means / means["halving"]).round(2).to_dict(),
        np.round(by_cell[["coverage", "contradicted"]].mean(), 3).to_dict(),
    )


if __name__ == "__main__":
    print(machine())
    main(int(sys.argv[1]) if sys.argv[1:] else 48)
