"""Small problems that mislead an agent which learns tables.

Each family takes a generator and a horizon, and gives the environment and the problem as the learner has it.
"""

import itertools
import warnings

import networkx as nx
import numpy as np
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from causal_gym import CausalBanditEnv, CausalGymWarning, Problem, interventions_up_to

LEVERS = ["x0", "x1", "x2", "x3"]
ROOTS = {lever: [] for lever in LEVERS}


def grid(n_parents):
    return np.array(list(itertools.product([0, 1], repeat=n_parents)))


def edges_of(parents):
    return [(parent, node) for node in parents for parent in parents[node]]


def random_ones(rng, parents):
    return {node: rng.uniform(0, 1, 2 ** len(causes)) if causes else 0.5 for node, causes in parents.items()}


def bandit(parents, ones, arms, horizon):
    """Binary nodes with P(1 | parents) given, and the target y."""
    model = DiscreteBayesianNetwork(edges_of(parents))
    for node, causes in parents.items():
        chances = np.ravel(ones[node])
        model.add_cpds(TabularCPD(node, 2, [1 - chances, chances], causes or None, [2] * len(causes) or None))
    return CausalBanditEnv(model, "y", 1, arms, horizon)


def up_to(levers, count):
    return list(interventions_up_to({lever: [0, 1] for lever in levers}, levers, count))


def believed(env, edges, arms=None):
    graph = nx.DiGraph(edges)
    graph.add_nodes_from(node for arm in arms or env.problem.interventions for node in arm)
    arms, horizon = arms or env.problem.interventions, env.problem.horizon
    return env, Problem(
        graph, {node: [0, 1] for node in graph}, target="y", interventions=arms, horizon=horizon
    )


def one_wide_node(rates, table, horizon):
    causes = [f"x{index}" for index in range(len(rates))]
    parents = {cause: [] for cause in causes} | {"y": causes}
    env = bandit(parents, dict(zip(causes, rates, strict=True)) | {"y": table}, up_to(causes, 1), horizon)
    return env, env.problem


def logistic(rng, horizon):
    """Nine causes with additive effects; four are rare."""
    rates, weights = np.where(np.arange(9) < 4, 0.01, rng.uniform(0.3, 0.7, 9)), rng.normal(0, 0.8, 9)
    return one_wide_node(rates, 1 / (1 + np.exp(0.5 - (grid(9) - rates) @ weights)), horizon)


def noisy_or(rng, horizon):
    """Nine causes that each may bring the outcome about; the four strongest are rare."""
    rates = np.where(np.arange(9) < 4, 0.01, rng.uniform(0.3, 0.7, 9))
    strengths = rng.uniform(0, 0.5, 9) * np.where(np.arange(9) < 4, 1, 0.4)
    return one_wide_node(rates, 1 - 0.95 * np.prod(1 - grid(9) * strengths, axis=1), horizon)


def needle(rng, horizon):
    """Of ten causes only one matters, and it never occurs unless forced."""
    return one_wide_node(
        np.where(np.arange(10) < 2, 0, 0.5), 0.5 + 0.3 * grid(10)[:, rng.integers(2)], horizon
    )


def missing_edge(rng, horizon):
    """Six levers act through two mediators. One also acts on y directly, which the graph omits."""
    levers = [f"x{index}" for index in range(6)]
    parents = {lever: [] for lever in levers} | {"m0": levers[:3], "m1": levers[3:]}
    parents["y"] = ["m0", "m1", levers[rng.integers(6)]]
    env = bandit(parents, random_ones(rng, parents), up_to(levers, 2), horizon)
    return believed(env, edges_of(parents)[:-1])


def missing_inner_edge(rng, horizon):
    """The graph omits an edge into a mediator."""
    parents = ROOTS | {"m1": LEVERS[2:], "y": ["m0", "m1"], "m0": LEVERS[:3]}
    return believed(
        bandit(parents, random_ones(rng, parents), up_to(LEVERS, 2), horizon), edges_of(parents)[:-1]
    )


def reversed_edge(rng, horizon):
    """The graph takes one of y's causes for its effect."""
    parents = ROOTS | {"m0": LEVERS[:2], "y": ["m0", *LEVERS[2:]]}
    env = bandit(parents, random_ones(rng, parents), up_to(LEVERS, 2), horizon)
    return believed(env, [*edges_of(parents)[:-1], ("y", "x3")])


def unlisted_cause(rng, horizon):
    """A cause that nobody measured drives both mediators and y."""
    parents = {"u": [], "x0": [], "x1": [], "m0": ["u", "x0"], "m1": ["u", "x1"], "y": ["m0", "m1", "u"]}
    ones = random_ones(rng, parents) | {"m0": [0.05, 0.2, 0.8, 0.95]}
    env = bandit(parents, ones, up_to(["x0", "x1", "m0", "m1"], 2), horizon)
    return believed(env, [edge for edge in edges_of(parents) if "u" not in edge])


def _with_side_effect(rng, horizon, has_it, spoil=lambda table: table):
    parents = ROOTS | {"s": [], "m0": LEVERS[:2], "m1": LEVERS[2:], "y": ["m0", "m1", "s"]}
    ones, arms = random_ones(rng, parents) | {"s": 0.0}, up_to(LEVERS, 2)
    true_arms = [arm | {"s": 1} if has_it(index, arm) else arm for index, arm in enumerate(arms)]
    env = bandit(parents, ones | {"y": spoil(ones["y"])}, true_arms, horizon)
    return believed(env, edges_of(parents)[:-1], arms)


def side_effect(rng, horizon):
    """Setting one of the levers, to either state, also changes y's table."""
    lever = LEVERS[rng.integers(4)]
    return _with_side_effect(rng, horizon, lambda index, arm: lever in arm)


def one_odd_arm(rng, horizon):
    """One of 33 arms pays 0.9, for no reason that the graph has. The others pay at most 0.7."""
    odd = rng.integers(33)
    return _with_side_effect(
        rng,
        horizon,
        lambda index, arm: index == odd,
        lambda table: np.where(np.arange(8) % 2, 0.9, 0.7 * table),
    )


FAMILIES = (
    logistic, noisy_or, needle, missing_edge,
    missing_inner_edge, reversed_edge, unlisted_cause, side_effect, one_odd_arm,
)  # fmt: skip


def play(env, agent, seed, steps=None):
    """An episode in which the agent sees only its own problem's nodes."""
    order = [env.problem.nodes.index(node) for node in agent.problem.nodes]
    env.reset(seed=seed)
    for _ in range(steps or env.problem.horizon):
        observation, reward, *_ = env.step(action := agent.act())
        agent.observe(action, observation[order], reward)


def score(env, agent, draws=400):
    """The simple regret and, for an agent that reports, how far its report holds."""
    choice, truth = agent.recommend(), env.expected_rewards
    row = {"regret": truth.max() - truth[choice]}
    if not hasattr(agent, "report"):
        return row
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CausalGymWarning)
        report = agent.report(draws=draws)
    outside = np.maximum(report["low"] - truth, truth - report["high"])
    return row | {
        "stated": report["expected_regret"][choice],
        "coverage": np.mean(outside <= 1e-12),
        "widened": np.mean(outside <= 0.005),
        "contradicted": float(not agent.check_graph().empty),
    }
