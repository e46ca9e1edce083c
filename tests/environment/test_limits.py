"""Past a limit the answer is our own error, before any large allocation. Below it, work is not wasted."""

import itertools
import tracemalloc
from types import SimpleNamespace

import gymnasium
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import agents
from causal_gym import (
    CausalBanditEnv,
    CausalGymError,
    Inference,
    InferenceTooLargeError,
    Problem,
    all_interventions,
    binary_instance,
    budgeted_interventions,
    minimal_interventions,
    possibly_optimal_interventions,
    run_episode,
)
from causal_gym.benchmark import compare
from causal_gym.inference import reach
from causal_gym.inference.ordering import elimination_order
from causal_gym.inference.slice_order import own_slice_of_arm
from causal_gym.problem import indexed_of

from support.loop import play
from support.numeric import linear_env
from support.sweeps import ASIA
from support.toy import as_interventions, binary_toy, random_arms, random_toy, seeds

MANY = {node: [0, 1] for node in range(5000)}


def parallel(**options):
    return gymnasium.make("causal_gym/Parallel-v0", **{"n": 3, "known_causes": True} | options).unwrapped


def advisor():
    return agents.ValueOfInformationAgent(parallel().problem)


def chain(length, **options):
    graph = nx.path_graph(length, create_using=nx.DiGraph)
    return Problem(graph, {node: [0, 1] for node in graph}, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda: parallel().sample(0, 10**10),
        lambda: parallel(n=10**10),
        lambda: advisor().suggest_batch(10**10),
        lambda: advisor().report(draws=10**12),
        lambda: advisor().expected_regret(draws=10**12),
        lambda: gymnasium.make_vec("causal_gym/Email-v0", 10**10),
        lambda: run_episode(env := parallel(horizon=10**12), agents.UCBAgent(env.problem)),
        lambda: compare(ASIA, ["uniform"], [10**12]),
        lambda: compare(ASIA, ["uniform"], list(range(1, 100)), runs=10**7),
        lambda: compare(ASIA, ["uniform"], [5], jobs=10**6),
        lambda: all_interventions(MANY, MANY),
        lambda: all_interventions(MANY, MANY, partial=False),
        lambda: budgeted_interventions(MANY, MANY, 2500),
        lambda: minimal_interventions(
            binary_instance(nx.DiGraph((n, n // 2) for n in range(2, 256)), budget=1).problem
        ),
    ],
)
def test_too_much_is_refused_with_its_limit(call):
    advisor()  # Compiling is not what is measured.
    tracemalloc.start()
    try:
        with pytest.raises(CausalGymError, match="the limit is"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", [name for name in agents.__all__ if name.endswith("Agent")])
def test_an_endless_horizon_steps_or_is_refused(name):
    env = (linear_env if name == "LinSEMThompsonAgent" else parallel)(horizon=10**12)
    options = {"model": SimpleNamespace(predict=lambda *_, **__: (0, None))} if name == "TrainedAgent" else {}
    try:
        agent = getattr(agents, name)(env.problem, seed=0, **options)
    except CausalGymError as error:
        outcome = "the limit is 100,000,000" in str(error)
    else:
        outcome = run_episode(gymnasium.wrappers.TimeLimit(env, 5), agent).steps == 5
    assert outcome


def test_endless_arms_and_searches_are_cut_short(monkeypatch):
    monkeypatch.setattr("causal_gym.interventions.sequence.MAX_ARMS", 100)
    monkeypatch.setattr("causal_gym.interventions.where_to_intervene._MOST_VISITS", 100)
    with pytest.raises(CausalGymError, match="go on and on"):
        chain(2, interventions=itertools.repeat({}))
    with pytest.raises(CausalGymError, match="visits"):
        possibly_optimal_interventions(chain(30, confounders={n: [n, n + 1] for n in range(29)}))


def test_a_dense_graph_is_refused_and_still_steps():
    rng = np.random.default_rng(0)
    graph = nx.DiGraph((int(rng.integers(node)), node) for node in range(1, 400) for _ in range(4))
    graph.add_edges_from((node, node + 1) for node in range(399))
    env = binary_instance(graph, budget=1)
    with pytest.raises(InferenceTooLargeError, match="too densely connected"):
        _ = env.expected_rewards
    assert len(play(env, agents.UniformAgent(env.problem), steps=3)) == 3


@settings(max_examples=60)
@given(seed=seeds)
def test_the_order_is_greedy_in_weighted_fill(seed):
    rng = np.random.default_rng(seed)
    graph, sizes = nx.gnp_random_graph(9, 0.35, seed=seed), rng.integers(1, 3, 9).tolist()

    def score(node):
        fill = [pair for pair in itertools.combinations(graph[node], 2) if not graph.has_edge(*pair)]
        return (
            sum(sizes[a] * sizes[b] for a, b in fill),
            np.prod([sizes[n] for n in (node, *graph[node])]),
            node,
        )

    for node in elimination_order([*graph.edges, *([node] for node in graph)], [0], sizes):
        assert node == min(set(graph) - {0}, key=score)
        graph.add_edges_from(itertools.combinations(list(graph[node]), 2))
        graph.remove_node(node)
    assert list(graph) == [0]


def test_a_hub_with_a_thousand_chained_children():
    """Given the hub, the children are a Markov chain, which matrix powers solve."""
    ones = np.array([[0.001, 0.998], [0.003, 0.999]])
    children = {f"c{n}": (["hub", f"c{n - 1}"], ones) for n in range(1, 1000)}
    model = binary_toy(hub=([], 0.3), c0=([], 0.0), **children).model()
    given_hub = [np.linalg.matrix_power(np.column_stack([1 - p, p]), 999)[0, 1] for p in ones]
    rewards = CausalBanditEnv(model).expected_rewards[:3]
    np.testing.assert_allclose(rewards, [np.dot([0.7, 0.3], given_hub), *given_hub])


def test_a_long_confounded_chain_has_a_set_for_each_node():
    arms = possibly_optimal_interventions(chain(400, confounders={n: [n, n + 1] for n in range(399)}))
    assert arms == [{}, *({node: state} for node in range(399) for state in (0, 1))]


@settings(max_examples=60)
@given(seed=seeds)
def test_both_routes_to_beta_agree(seed):
    rng = np.random.default_rng(seed)
    toy = random_toy(rng, n_nodes=5)
    arms = random_arms(rng, toy, "N4", soft=True)
    problem = CausalBanditEnv(toy.model(), "N4", "s0", as_interventions(arms)).problem
    indexed = indexed_of(problem)
    flat = np.concatenate([toy.tables[node].ravel() for node in problem.nodes])
    truncated = np.where(rng.random(len(flat)) < 0.2, 0, flat)
    expected = [Inference(problem).parent_probabilities(truncated, node) for node in problem.nodes]
    indexed.cache["total"] = reach.plan_total(indexed)
    for index, node in enumerate(problem.nodes):
        beta = Inference(problem).parent_probabilities(np.array([flat, truncated]), node)
        np.testing.assert_allclose(beta, [toy.reach(arms, node), expected[index]], atol=1e-12)
        assert np.array_equal(
            own_slice_of_arm(indexed, index), reach.parents_query(indexed, index).slice_of_arm
        )


@pytest.mark.parametrize("arms", [None, [{"n0": 0}, {"n0": 1}]])
def test_propagating_inference_runs_alike_on_a_deep_graph_without_a_plan_for_each_node(arms):
    families = {f"n{n}": ([f"n{n - 1}"], [0.05, 0.9]) for n in range(1, 104)}
    model, runs = binary_toy(n0=([], 0.5), **families).model(), []
    for shared in (True, False):
        env = CausalBanditEnv(model, interventions=arms, horizon=300)
        cache = indexed_of(env.problem).cache
        if not shared:
            cache["total"] = None
        runs.append(play(env, agents.PropagatingInferenceAgent(env.problem, seed=0)))
        assert (("parents", 103) in cache) != shared
    assert runs[0] == runs[1]


def test_a_graph_too_deep_to_learn_is_refused(monkeypatch):
    monkeypatch.setattr(reach, "_MOST_WORK", 10**5)
    with pytest.raises(CausalGymError, match="too deep"):
        agents.PropagatingInferenceAgent(chain(120))
