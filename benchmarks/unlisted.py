"""The measurements in docs/many-arms.md.

python benchmarks/unlisted.py SECTION... [--runs N]
"""

from timing import duration, machine  # isort: skip

import argparse
import resource
import sys
import time
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np

from agents import PlugInAgent, PropagatingInferenceAgent, ValueOfInformationAgent
from causal_gym import CausalBanditEnv, CausalGymError, binary_instance, interventions_up_to, run_episode
from causal_gym.benchmark.planning.plan import run_seed
from causal_gym.formats import read_network
from causal_gym.formats.repository import REPOSITORY_NETWORKS

from tables import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.gates import best_chance, gate_chances, gate_tree


def tree(n_runs):
    """A new tree for each run."""
    rows, seeds = [], [run_seed(0, number) for number in range(n_runs)]
    envs = [gate_tree(gate_chances(64, seed), 8, horizon=3000) for seed in seeds]
    errors = [
        abs(env.best_reward - best_chance(gate_chances(64, seed), 8))
        for env, seed in zip(envs, seeds, strict=True)
    ]
    rng = np.random.default_rng(0)
    at_random = np.mean(
        [
            env.best_reward - env.expected_reward(arm)
            for env in envs
            for arm in rng.integers(env.action_space.n, size=50)
        ]
    )
    for kind in (ValueOfInformationAgent, PlugInAgent, PropagatingInferenceAgent):
        start = time.perf_counter()
        regrets = [
            run_episode(env, kind(env.problem, seed=seed), seed).simple_regret
            for env, seed in zip(envs, seeds, strict=True)
        ]
        mean = f"{np.mean(regrets):.4f} ± {1.96 * np.std(regrets, ddof=1) / n_runs**0.5:.4f}"
        rows.append(
            [kind.__name__, mean, f"{max(regrets):.4f}", duration((time.perf_counter() - start) / n_runs)]
        )
    print_table("Trees of gates, T = 3,000", ["Agent", "Regret", "Worst", "An episode"], rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(
        f"A random arm: {at_random:.3f}. Off the programme by {max(errors):.0e}. Peak memory {peak:.0f} MB."
    )


def proof(env):
    start = time.perf_counter()
    try:
        outcome = f"{env.best_reward:.4f}"
    except CausalGymError:
        outcome = "not proved"
    return outcome, duration(time.perf_counter() - start)


def repository(_):
    """Up to five ancestors of the deepest sink, for its first state. Small sets are left unlisted too."""
    rows = []
    for name in REPOSITORY_NETWORKS:
        graph, depths = read_network(name).graph, []
        for parents in graph.parents:
            depths.append(max((depths[parent] + 1 for parent in parents), default=0))
        sink = max(graph.sinks, key=depths.__getitem__)
        ancestors, cells = [node for node in graph.ancestry([sink]) if node != sink], []
        for nodes in (ancestors, [node for node in ancestors if node not in graph.parents[sink]]):
            try:
                with mock.patch("causal_gym.interventions.builders.MAX_ARMS", 1):
                    arms = interventions_up_to(graph, [graph.nodes[node] for node in nodes], 5)
            except CausalGymError:
                cells += ["over 2^62", "", ""]
            else:
                cells += [
                    f"{len(arms):.2g}",
                    *proof(CausalBanditEnv(name, graph.nodes[sink], graph.states[sink][0], arms)),
                ]
        rows.append([name, graph.nodes[sink], *cells])
    print_table(
        "Repository networks",
        ["Network", "Sink", "Arms", "Best", "Time", "Without its parents", "Best", "Time"],
        rows,
    )


def layers(n_runs):
    """Random binary tables, where each node has two or three parents in the layer before."""
    rows = []
    for widths, fan_in, budget in (
        ((40, 20, 8, 3, 1), 2, 8),
        ((40, 20, 8, 3, 1), 3, 8),
        ((64, 24, 8, 3, 1), 3, 6),
    ):
        outcomes = []
        for seed in range(min(n_runs, 4)):
            rng, graph = np.random.default_rng(seed), nx.DiGraph()
            graph.add_nodes_from((0, node) for node in range(widths[0]))
            for layer, width in enumerate(widths[1:], 1):
                for node in range(width):
                    parents = rng.choice(widths[layer - 1], fan_in, replace=False).tolist()
                    graph.add_edges_from(((layer - 1, parent), (layer, node)) for parent in parents)
            outcomes.append(
                ", ".join(
                    proof(binary_instance(graph, (len(widths) - 1, 0), budget=budget, instance_seed=seed))
                )
            )
        rows.append([widths, fan_in, budget, "; ".join(outcomes)])
    print_table("Layered graphs", ["Widths", "Parents", "Budget", "Best"], rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (tree, repository, layers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--runs", type=int, default=30)
    arguments = parser.parse_args()
    print(machine())
    for section_name in arguments.sections:
        sections[section_name](arguments.runs)
