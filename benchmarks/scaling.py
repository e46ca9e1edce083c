"""How time and memory grow with nodes, arms and horizon, and the cost on each repository network."""

from timing import duration, machine, seconds  # isort: skip

import tracemalloc

import numpy as np

from agents import PropagatingInferenceAgent
from causal_gym import (
    CausalBanditEnv,
    InferenceTooLargeError,
    all_interventions,
    interventions_up_to,
    run_episode,
)
from causal_gym.formats import read_network
from causal_gym.formats.repository import REPOSITORY_NETWORKS
from causal_gym.networks.graph import Graph
from causal_gym.networks.network import Network, random_tables

from tables import print_table


def cost(work):
    """Time and peak memory, from separate runs because tracing is slow."""
    time = seconds(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{duration(time)}, {peak / 1e6:.{int(peak < 1e7)}f} MB"


def random_network(states, parents):
    graph = Graph.from_names(states, parents)
    return Network(graph, random_tables(graph, np.random.default_rng(0)))


def tree(n_nodes):
    parents = {node: [p for p in (2 * node, 2 * node + 1) if p <= n_nodes] for node in range(1, n_nodes + 1)}
    network = random_network(dict.fromkeys(parents, (0, 1)), parents)
    return lambda: CausalBanditEnv(network)


def dials(count):
    """A chain in which each link also depends on a dial of ten states; the arms set every dial."""
    states = {f"dial {k}": range(10) for k in range(count)} | dict.fromkeys(range(count), (0, 1))
    parents = dict.fromkeys(states, ()) | {k: [f"dial {k}", *range(k)[-1:]] for k in range(count)}
    network = random_network(states, parents)
    return lambda: CausalBanditEnv(
        network, interventions=all_interventions(network, list(states)[:count], partial=False)
    )


def deepest_sink(network):
    graph = network.graph
    sink = max(graph.sinks, key=lambda sink: len(graph.ancestry([sink])))
    return graph.nodes[sink], graph.states[sink][0]


def row(name, build, agent=True):
    def episode():
        env = build()
        run_episode(env, PropagatingInferenceAgent(env.problem, seed=0), seed=0)

    env = build()
    env.reset(seed=0)
    env.step(0)  # The first step sets the sampler up.
    step = seconds(lambda: [env.step(0) for _ in range(999)]) / 999
    sizes = [f"{size:,}" for size in (len(env.problem.nodes), env.action_space.n, env.problem.horizon)]
    return [
        name,
        *sizes,
        cost(lambda: build().expected_rewards),
        duration(step),
        cost(episode) if agent else "",
    ]


def repository_row(name):
    network = read_network(name)
    target = deepest_sink(network)
    try:
        outcome = cost(lambda: CausalBanditEnv(network, *target).expected_rewards)
    except InferenceTooLargeError:
        outcome = "refused"
    return [name, target[0], f"{CausalBanditEnv(network, *target).action_space.n:,}", outcome]


row("warm-up", dials(2))
munin = read_network("munin")
goal = deepest_sink(munin)
causes = [munin.graph.nodes[node] for node in munin.graph.ancestry(munin.graph.indices([goal[0]]))[:-1]]
rows = [
    *(row("binary tree", tree(count), agent=count < 10_000) for count in (100, 1000, 10_000)),
    *(row("chain of dials", dials(count)) for count in (4, 5, 6)),
    *(
        row("alarm", lambda horizon=horizon: CausalBanditEnv("alarm", "BP", "LOW", horizon=horizon))
        for horizon in (10**3, 10**4, 10**5)
    ),
    row("munin", lambda: CausalBanditEnv(munin, *goal)),
    row(
        "munin, any two causes",
        lambda: CausalBanditEnv(munin, *goal, interventions_up_to(munin, causes, 2)),
        agent=False,
    ),
]
headers = [
    "Network",
    "Nodes",
    "Arms",
    "T",
    "Build and exact rewards",
    "A step",
    "Build and a propagating-inference episode",
]
print_table(machine(), headers, rows)
print_table(
    "Default arms of the deepest sink",
    ["Network", "Target", "Arms", "Exact rewards"],
    map(repository_row, REPOSITORY_NETWORKS),
)
