"""Problems on the published networks of bnRep (Manuele Leonelli), as listed in published_problems.jsonl.

    python benchmarks/published_problems.py FOLDER > benchmarks/published_problems.jsonl

FOLDER holds the networks' R files, which are in the `data` folder of the R package bnRep. The command draws
the list. A third of the papers are *held out*: no problem on their networks may be used to tune an agent.

Each network gives up to six problems, with a random target, state and set of nodes that arms may force.
Half keep the published tables. The others have tables refitted to 50 to 300 cases, as a small study leaves
them: a row that no case showed is uniform, and many others are certain.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from causal_gym import CausalBanditEnv, CausalGymError, interventions_up_to
from causal_gym.formats import read_network

LIST = Path(__file__).with_suffix(".jsonl")
PROBLEMS_A_NETWORK, ATTEMPTS, MOST_ARMS = 6, 60, 1000
LEAST_SPREAD = 0.05  # between the best arm and the median, or any choice would do


def listed(held_out):
    entries = map(json.loads, LIST.read_text(encoding="utf-8").splitlines())
    return {entry["name"]: entry for entry in entries if entry["held_out"] == held_out}


def refitted(network, n_cases, seed):
    """The network with each row replaced by its frequencies in some cases."""
    graph, rng = network.graph, np.random.default_rng(seed)
    cases, counts = np.zeros((len(graph.nodes), n_cases), dtype=int), np.zeros(graph.n_entries)
    for node, parents in enumerate(graph.parents):
        bounds = graph.table(network.tables, node)[tuple(cases[list(parents)])].cumsum(axis=-1)
        cases[node] = (rng.random((n_cases, 1)) > bounds[..., :-1]).sum(axis=-1)
        np.add.at(graph.table(counts, node), tuple(cases[[*parents, node]]), 1)
    unseen = np.repeat(graph.row_sums(counts) == 0, graph.row_widths)
    return replace(network, tables=graph.normalised(counts + unseen), undefined=())


def environment(entry, folder, **options):
    network = read_network(Path(folder) / f"{entry['network']}.rda")
    if entry["cases"]:
        network = refitted(network, entry["cases"], entry["seed"])
    states = dict(zip(network.graph.nodes, network.graph.states, strict=True))
    arms = interventions_up_to(states, entry["nodes"], entry["forced"])
    return CausalBanditEnv(network, entry["target"], entry["state"], arms, fill_undefined=True, **options)


def drawn_problem(graph, is_refitted, rng):
    """Targets with many ancestors are likelier. In two problems of three, arms cannot force its parents."""
    sizes = np.array([len(graph.ancestry([node])) - 1 for node in range(len(graph.nodes))])
    weights = sizes**2.0 * (sizes >= 2)
    target = rng.choice(len(sizes), p=weights / weights.sum())
    causes = graph.ancestry([target])[:-1]
    distant = [node for node in causes if node not in graph.parents[target]]
    causes = distant if len(distant) >= 2 and rng.random() < 2 / 3 else causes
    nodes = sorted(rng.choice(causes, rng.integers(max(2, len(causes) // 2), len(causes) + 1), replace=False))
    settings = sum(graph.n_states[node] for node in nodes)
    return {
        "target": graph.nodes[target],
        "state": graph.states[target][rng.integers(graph.n_states[target])],
        "nodes": [graph.nodes[node] for node in nodes],
        "forced": 2 if settings**2 / 2 <= MOST_ARMS else 1,
        "cases": int(rng.integers(50, 301)) if is_refitted else 0,
        "seed": int(rng.integers(2**31)),
    }


def draw(folder):
    rng, graphs = np.random.default_rng(0), {}
    for path in sorted(Path(folder).glob("*.rda")):
        try:
            graph = read_network(path).graph
        except CausalGymError:  # It is not a discrete network.
            continue
        if any(len(graph.ancestry([node])) > 2 for node in range(len(graph.nodes))):
            graphs[path.stem] = graph
    papers = sorted({name.rstrip("0123456789") for name in graphs})
    held_out = set(rng.choice(papers, len(papers) // 3, replace=False))
    for name, graph in graphs.items():
        questions = set()
        for number in range(PROBLEMS_A_NETWORK):
            for _ in range(ATTEMPTS):
                entry = {"name": f"{name}-{number}", "network": name}
                entry |= {"held_out": name.rstrip("0123456789") in held_out}
                entry |= drawn_problem(graph, number % 2, rng)
                question = entry["target"], entry["state"], tuple(entry["nodes"]), entry["cases"]
                rewards = environment(entry, folder).expected_rewards
                if question not in questions and rewards.max() - np.median(rewards) >= LEAST_SPREAD:
                    questions.add(question)
                    yield entry
                    break


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for entry in draw(sys.argv[1]):
        print(json.dumps(entry))
