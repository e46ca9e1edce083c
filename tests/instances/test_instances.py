import gymnasium
import networkx as nx
import numpy as np
import pytest
from scipy import stats

from causal_gym import CausalGymError, binary_instance
from causal_gym.benchmark import load_results
from causal_gym.cli import main


def make(name, **options):
    return gymnasium.make(f"causal_gym/{name}-v0", **options).unwrapped


@pytest.mark.parametrize(
    ("name", "nodes", "rows", "arms"),
    [
        ("BinaryTree", 31, 76, [120, 1820, 12870]),
        ("BinaryAlarm", 37, 116, [78, 793, 3796]),
        ("BinaryWater", 32, 248, [36, 162, 255]),
    ],
)
def test_the_papers_sizes(name, nodes, rows, arms):
    problems = [make(name, budget=budget).problem for budget in (2, 4, 8)]
    assert [len(problem.interventions) for problem in problems] == arms
    parents = problems[0].parents
    assert (len(parents), sum(2 ** len(family) for family in parents.values())) == (nodes, rows)
    assert all(
        set(arm) == {node for node in parents if not parents[node]} for arm in problems[0].interventions
    )


def test_tables_are_uniform_and_follow_the_instance_seed():
    tables = [make("BinaryWater", instance_seed=seed)._simulator.tables for seed in (0, 0, 1, 2, 3)]
    assert np.array_equal(tables[0], tables[1])
    assert stats.kstest(np.concatenate(tables[1:])[1::2], "uniform").pvalue > 1e-4


def test_an_instance_from_any_graph():
    problem = binary_instance(nx.DiGraph([("a", "y"), ("b", "y"), ("c", "b")]), budget=1, horizon=7).problem
    assert (problem.target, problem.horizon) == ("y", 7)
    assert problem.interventions == [{"a": 1, "c": 0}, {"a": 0, "c": 1}]
    assert binary_instance("sachs", "Akt").problem.states["Akt"] == (0, 1)
    assert make("BinaryAlarm", target="PRESS").problem.target == "PRESS"
    with pytest.raises(CausalGymError, match="cycle through"):
        binary_instance(nx.DiGraph([(0, 1), (1, 0), (1, 2)]))


def test_the_parallel_bandit_hides_its_cause():
    env = make("Parallel", m=10)
    assert env.problem.parents["Y"] == env.problem.nodes[:-1]
    assert env.problem.interventions[2] == {"X1": 1}
    np.testing.assert_allclose(env.expected_rewards, [0.5, 0.5, 0.8] + [0.5] * 98)
    env.reset(seed=0)
    np.testing.assert_allclose(env.sample(0, 10_000).mean(axis=0), [0] * 10 + [0.5] * 41, atol=5 * 0.005)
    for options in ({"m": 51}, {"epsilon": 0.6}, {"n": 0}):
        with pytest.raises(CausalGymError, match=next(iter(options))):
            make("Parallel", **options)


@pytest.mark.parametrize(("flags", "runs", "draws"), [(["--runs", "4"], 4, 4), (["--single-draw"], 10, 1)])
def test_the_paper_command(flags, runs, draws):
    grid = ["--graphs", "tree,water", "--budgets", "2", "--multiples", "1,2"]
    assert main(["paper", *grid, *flags, "--out", "out"]) == 0
    results = load_results("out")
    assert (len(results), sorted(set(results["horizon"]))) == (8 * runs, [60, 120, 248, 496])
    # At T = 120 successive rejects pulls the tree's 120 arms once each, so only the tables matter.
    once_each = results.query("agent == 'successive-rejects' and horizon == 120")
    assert once_each["cumulative_regret"].round(9).nunique() == draws
