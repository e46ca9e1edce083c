import pickle
from pathlib import Path

import gymnasium
import networkx as nx
import numpy as np
import pytest

from causal_gym import CausalBanditEnv, CausalGymError, Problem, Soft
from causal_gym.benchmark import ProblemSpec, compare, load_results

from support.sweeps import assert_same_runs, causal_gym
from support.toy import binary_toy

RANDOM = "causal_gym/RandomGraph-v0"
FORWARD = binary_toy(A=((), 0.3), B=(["A"], [0.2, 0.9]), C=((), 0.5), Y=(["B"], [0.1, 0.7]))
BACKWARD = binary_toy(
    Y=((), 0.4), C=(["Y"], [0.2, 0.9]), B=(["C"], [0.3, 0.6]), A=(["B", "Y"], [[0.1, 0.7], [0.5, 0.2]])
)


@pytest.mark.parametrize("graph", ["unknown", "C -> A -> Y", nx.DiGraph([("B", "C")])])
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_two_truths_look_exactly_alike(graph, mode):
    first, second = (
        CausalBanditEnv(toy.model(), "Y", 1, graph=graph, render_mode=mode) for toy in (FORWARD, BACKWARD)
    )
    for env in (first, second):
        env.reset(seed=0)
        assert env.best_reward > 0  # which fills the environment's caches
    assert first.problem.nodes == second.problem.nodes
    assert first.problem.interventions == second.problem.interventions
    assert len(pickle.dumps(first.problem)) == len(pickle.dumps(second.problem))
    assert not first.problem._indexed.cache.keys() - {"layers"}
    assert np.array_equal(first.render(), second.render())


@pytest.mark.parametrize("graph", ["unknown", "true", "Y -> B -> A; B <-> C"])
def test_scores_and_draws_are_those_of_the_truth(graph):
    env = CausalBanditEnv(FORWARD.model(), "Y", 1, graph=graph)
    arms = list(env.problem.interventions)
    assert arms == CausalBanditEnv(FORWARD.model(), "Y", 1, graph="unknown").problem.interventions
    assert env.expected_rewards == pytest.approx([FORWARD.reward(arm, "Y", 1) for arm in arms])
    plain = CausalBanditEnv(FORWARD.model(), "Y", 1, arms)
    env.reset(seed=0), plain.reset(seed=0)
    for action in [*range(len(arms))] * 5:
        ours, theirs = (
            dict(zip(own.problem.nodes, own.step(action)[0], strict=True)) for own in (env, plain)
        )
        assert ours == theirs


def test_agents_are_told_the_graphs_edges_and_hidden_causes_and_no_others():
    told = CausalBanditEnv("asia", "dysp", "no", hidden=["smoke"], graph="lung -> dysp; tub <-> xray").problem
    assert list(told.graph.edges) == [("lung", "dysp")]
    assert [set(own) for own in told.confounders.values()] == [{"tub", "xray"}]
    assert CausalBanditEnv(
        "asia", "dysp", "no", hidden=["smoke"], graph="asia"
    ).problem.confounders.keys() == {"smoke"}
    unknown = CausalBanditEnv("asia", "dysp", "no", hidden=["smoke"], graph="unknown").problem
    assert (unknown.graph_is_known, dict(unknown.confounders), list(unknown.graph.edges)) == (False, {}, [])
    assert (
        gymnasium.make("causal_gym/BinaryTree-v0", graph="unknown").unwrapped.problem.graph.number_of_edges()
        == 0
    )
    own = Problem("unknown", {"B": [0, 1], "Y": [0, 1], "A": [0, 1]}, target="Y")
    assert (own.nodes, len(own.interventions), own.graph_is_known) == (("B", "Y", "A"), 5, False)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"graph": "unknown", "known": ["asia"]}, "would tell agents its true parents"),
        ({"graph": "tub -> bronc", "known": ["bronc"]}, "would tell agents its true parents"),
        (
            {"graph": "tub -> bronc", "interventions": [{"bronc": Soft([[0.3, 0.7], [0.1, 0.9]])}]},
            "single distribution",
        ),
        ({"graph": "smok -> dysp"}, "Did you mean 'smoke'"),
        ({"graph": False}, "graph must be"),
        ({"graph": "unknown", "context": ["lung"]}, "one of its causes"),
    ],
)
def test_what_would_leak_or_cannot_hold_is_refused(options, reason):
    with pytest.raises(CausalGymError, match=reason):
        CausalBanditEnv("asia", "dysp", "no", **options)


def test_one_command_compares_a_right_graph_a_wrong_one_and_none():
    command = ["compare", "asia", "--target", "dysp=no", "--horizons", "200", "--runs", "4", "--out", "out"]
    more = ["--vary", "graph=true,xray -> dysp,unknown", "--agents", "uniform,plug-in,propagating-inference"]
    assert causal_gym(*command, *more).returncode == 0
    runs = load_results("out")
    regrets = runs.pivot_table("simple_regret", ["agent", "run"], "graph")
    assert regrets.loc["uniform"].nunique(axis=1).eq(1).all()  # The arms and the draws are the same.
    assert regrets.loc["plug-in", "true"].mean() < regrets.loc["plug-in", "xray -> dysp"].mean()
    refused = runs[runs["status"] != "ok"]
    assert set(zip(refused["agent"], refused["graph"], strict=True)) == {("propagating-inference", "unknown")}
    assert (
        "read off the true graph"
        in causal_gym(*command[:-2], "--graph", "unknown", "--nodes", "roots").stderr
    )


def test_graphs_that_print_alike_get_names_of_their_own():
    graphs = [None, nx.DiGraph([("tub", "dysp")]), nx.DiGraph([("lung", "dysp")])]
    runs = compare(ProblemSpec("asia", {"target": "dysp"}), ["uniform"], [20], runs=1, vary={"graph": graphs})
    assert runs["graph"].tolist() == ["true", "tub -> dysp", "lung -> dysp"]


def test_random_graphs_follow_their_options():
    def make(seed, **options):
        return gymnasium.make(RANDOM, graph_seed=seed, **options).unwrapped

    graphs = [make(seed, nodes=12, density=0.2, most_parents=11).problem.graph for seed in range(150)]
    counts = [own.subgraph(set(own) - {"Y"}).number_of_edges() for own in graphs]
    assert abs(np.mean(counts) - 55 * 0.2) < 4 * (55 * 0.2 * 0.8 / 150) ** 0.5
    assert all(own.in_degree("Y") and not own.out_degree("Y") for own in graphs)
    assert {("X1", "X2"), ("X2", "X1")} <= {edge for own in graphs for edge in own.edges}
    full = make(0, states=3, density=1, most_parents=2, interventions="size:2").problem
    assert (max(map(len, full.parents.values())), len(full.interventions)) == (2, 36 * 9)
    tables = {
        kind: make(1, density=1, tables=kind)._simulator.tables for kind in ("uniform", "sharp", "additive")
    }
    assert tables["sharp"].var() > 1.5 * tables["uniform"].var()
    odds = np.diff(np.log(tables["additive"][-32:].reshape(2, 2, 2, 2, 2)))
    assert np.abs(np.diff(np.diff(odds, axis=0), axis=1)).max() < 1e-9
    for options in (
        {"nodes": 1},
        {"density": 2},
        {"tables": "x"},
        {"interventions": "minimal", "graph": "unknown"},
    ):
        with pytest.raises(CausalGymError):
            make(0, **options)


FACTORY = """
import gymnasium

def mine(seed, size=5):
    return gymnasium.make("causal_gym/RandomGraph-v0", graph_seed=seed, nodes=size)

def fragile(seed):
    return mine(1 // (not seed))
"""


def test_each_run_gets_a_graph_of_its_own_which_all_agents_share():
    Path("own_graphs.py").write_text(FACTORY)
    runs = compare(ProblemSpec(RANDOM, {"nodes": 5}), ["uniform", "ucb"], [9], runs=4)
    for run in runs.itertuples():  # Both pull each of the nine arms once.
        env = gymnasium.make(RANDOM, nodes=5, graph_seed=run.seed).unwrapped
        assert run.cumulative_regret == pytest.approx(9 * env.best_reward - env.expected_rewards.sum())
    assert runs["cumulative_regret"].round(9).nunique() == 4
    own = compare("own_graphs:mine", ["uniform", "ucb"], [9], runs=4, jobs=2, out="out")
    assert_same_runs(own.assign(problem=""), runs.assign(problem=""))
    fixed = compare(ProblemSpec(RANDOM, {"nodes": 5, "graph_seed": 3}), ["uniform"], [9], runs=4)
    assert fixed["cumulative_regret"].round(9).nunique() == 1
    with pytest.raises(CausalGymError, match="different experiment"):
        compare(
            ProblemSpec("own_graphs:mine", {"size": 6}, "mine"), ["uniform", "ucb"], [9], runs=4, out="out"
        )
    with pytest.warns(UserWarning, match="failed"):
        assert (
            "The problem cannot be made"
            in compare("own_graphs:fragile", ["uniform"], [9], runs=1)["message"][0]
        )
