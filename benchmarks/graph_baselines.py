"""The published figures of three baselines, as in docs/unknown-graphs.md.

python benchmarks/graph_baselines.py SECTION... [--runs N]
"""

from sections import run_sections  # isort: skip

import itertools
import math
import multiprocessing
from functools import partial

import networkx as nx
import numpy as np

import agents
from causal_gym import CausalBanditEnv, all_interventions, interventions_up_to, run_episode
from causal_gym.networks.network import Network

from tables import print_table


def binary(ones):
    return np.stack([np.subtract(1, ones), ones], axis=-1)


def small_graphs():
    """Every graph on A, B, C and Y in which Y has a parent, as lists of edges."""
    pairs = list(itertools.combinations("ABCY", 2))
    options = itertools.product(*([None, pair, pair[::-1]] for pair in pairs))
    graphs = ([edge for edge in own if edge] for own in options)
    return [
        own
        for own in graphs
        if any(effect == "Y" for _, effect in own) and nx.is_directed_acyclic_graph(nx.DiGraph(own))
    ]


def separating_instance(seed, horizon=10_000, graph="unknown"):
    """De Kroon et al.: a node is 1 with the chance (1 + parents at their wanted value) / (2 + parents)."""
    rng, graphs, families = np.random.default_rng(seed), small_graphs(), {}
    edges = graphs[rng.integers(len(graphs))]
    for node in "ABCY":
        parents = [cause for cause, effect in edges if effect == node]
        matches = sum(own == rng.integers(2) for own in np.indices([2] * len(parents)))
        families[node] = ((0, 1), parents, binary((1 + matches) / (2 + len(parents))))
    network = Network.from_families(families)
    return CausalBanditEnv(network, "Y", 1, all_interventions(network, list("ABC")), horizon, graph=graph)


def subset_instance(seed, horizon=2000):
    """Shahverdikondori et al.: eight nodes of three states, arms that set three, and one parent of Y."""
    rng, names, families = np.random.default_rng(seed), [f"X{n}" for n in range(8)], {}
    for node in rng.permutation(names).tolist():
        parents = [own for own in families if rng.random() < 2 / 8]
        rows = 0.3 * rng.dirichlet(np.ones(3)) + 0.7 * rng.dirichlet(np.ones(3), [3] * len(parents))
        families[node] = (range(3), parents, rows)
    network = Network.from_families(
        families | {"Y": ((0, 1), [names[rng.integers(8)]], binary(rng.random(3)))}
    )
    arms = [arm for arm in interventions_up_to(network, names, 3) if len(arm) == 3]
    return CausalBanditEnv(network, "Y", 1, arms, horizon, graph="unknown")


def hac_instance(seed, is_benign):
    """Bilodeau et al.: agents are told A -> Z -> Y, which is right only in the benign instance."""
    horizon = 3000 if is_benign else 5000
    if is_benign:
        gap = math.sqrt(20 * math.log(horizon) / horizon)
        of_z, of_y = [0.0005] + [0.9995] * 19, [[0.5 + gap, 0.5]] * 20
    else:
        of_z, of_y = [3 / 4] * 10 + [7 / 8] * 10, [[1 / 12, 11 / 12]] * 10 + [[5 / 6, 1 / 6]] * 10
    families = {
        "A": (range(20), [], np.full(20, 1 / 20)),
        "Z": ((0, 1), ["A"], binary(of_z)),
        "Y": ((0, 1), ["A", "Z"], binary(of_y)),
    }
    arms = [{"A": arm} for arm in range(20)]
    return CausalBanditEnv(
        Network.from_families(families), "Y", 1, arms, horizon, known=["Z"], graph="A -> Z -> Y"
    )


def regret(instance, agent, seed):
    env = instance(seed)
    return run_episode(env, agent(env.problem, seed=seed), seed).cumulative_regret


def compare(title, runs, cases):
    rows = []
    with multiprocessing.Pool(2) as pool:
        for label, (instance, agent) in cases.items():
            own = np.array(pool.map(partial(regret, instance, agent), range(runs)))
            rows.append(
                [label, f"{own.mean():.1f} ± {own.std(ddof=1) / runs**0.5:.1f}", f"{np.median(own):.1f}"]
            )
    print_table(f"{title}: cumulative regret over {runs} runs", ["agent", "mean", "median"], rows)


def separating_sets(options):
    cases = {"thompson": agents.ThompsonAgent, "separating-sets": agents.SeparatingSetsAgent}
    compare(
        "Separating sets",
        options.runs or 200,
        {name: (separating_instance, own) for name, own in cases.items()},
    )


def random_subset(options):
    agent = partial(agents.RandomSubsetAgent, n_parents=1)
    compare("A random subset", options.runs or 900, {"random-subset": (subset_instance, agent)})


def hac_ucb(options):
    cases = {
        "causal-ucb(exploration=1)": partial(agents.CausalUCBAgent, exploration=1),
        "hac-ucb": agents.HACUCBAgent,
    }
    for is_benign in (True, False):
        instance = partial(hac_instance, is_benign=is_benign)
        title = "A right graph" if is_benign else "A wrong graph"
        compare(title, options.runs or 100, {name: (instance, own) for name, own in cases.items()})


if __name__ == "__main__":
    run_sections(__doc__, [separating_sets, random_subset, hac_ucb])
