import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings

from causal_gym import CausalBanditEnv, InferenceTooLargeError, gamma_star
from causal_gym.allocation import solve_allocation

from support.toy import binary_toy, random_arms, random_toy, seeds


def convex_optimum(reach, offsets=0):
    used = reach.any(axis=0)
    cvxpy = pytest.importorskip("cvxpy")
    eta = cvxpy.Variable(len(reach), nonneg=True)
    cover = reach[:, used].T @ eta + np.broadcast_to(offsets, used.shape)[used]
    objective = cvxpy.Minimize(cvxpy.max(reach[:, used] ** 2 @ cvxpy.inv_pos(cover)))
    return cvxpy.Problem(objective, [cvxpy.sum(eta) == 1]).solve()


def assert_certified(solution, optimum, tolerance):
    assert solution.lower_bound * (1 - 1e-5) <= optimum <= solution.value * (1 + 1e-5)
    assert solution.gap <= tolerance


@settings(max_examples=40)
@given(seed=seeds)
def test_the_solver_brackets_a_general_solvers_optimum(seed):
    rng = np.random.default_rng(seed)
    reach = rng.dirichlet(np.full(rng.integers(2, 12), 0.5), rng.integers(1, 15))
    offsets = reach.max(axis=0) / reach.shape[1] * rng.integers(2)
    solution = solve_allocation(reach, offsets, tolerance=1e-3)
    assert_certified(solution, convex_optimum(reach, offsets), 1e-3)
    assert solution.weights.sum() == pytest.approx(1)
    assert (reach**2 / (solution.weights @ reach + offsets)).sum(axis=1).max() == pytest.approx(
        solution.value
    )


@settings(max_examples=40)
@given(seed=seeds)
def test_gamma_star_is_optimal_and_within_the_papers_bounds(seed):
    rng = np.random.default_rng(seed)
    toy = random_toy(rng, n_nodes=5)
    arms = random_arms(rng, toy, "N4")
    reach = np.hstack([toy.reach(arms, node) for node in toy.states])
    solution = gamma_star(CausalBanditEnv(toy.model(), "N4", "s0", arms))
    assert_certified(solution, convex_optimum(reach), 0.01)
    assert solution.value >= 5 - min(map(len, arms)) - 1e-9
    assert solution.lower_bound <= 5 * min(reach.shape[1], len(arms)) + 1e-9


def test_known_rows_drop_out():
    """Each arm shows one row of Y for certain. Halves give 2; with one row known, one arm gives 1."""
    model = binary_toy(X=([], 0.5), Y=(["X"], [0.2, 0.6])).model()
    for known, expected in (([], 2), ([("Y", {"X": 0})], 1), (["Y"], 0)):
        env = CausalBanditEnv(model, interventions=[{"X": 0}, {"X": 1}], known=known)
        assert gamma_star(env, tolerance=1e-4).value == pytest.approx(expected, rel=1e-3)


def test_the_largest_tree_is_certified():
    solution = gamma_star(gymnasium.make("causal_gym/BinaryTree-v0", budget=8))
    assert solution.gap <= 0.01
    assert 31 - 16 <= solution.lower_bound <= solution.value <= 31 * 76


def test_the_parallel_bandit_is_measured_on_its_declared_graph():
    env = gymnasium.make("causal_gym/Parallel-v0", n=3, m=1, known_causes=True)
    toy = binary_toy(X1=([], 0), X2=([], 0.5), X3=([], 0.5), Y=(["X1", "X2", "X3"], np.full((2, 2, 2), 0.5)))
    assert_certified(
        gamma_star(env), convex_optimum(toy.reach(env.unwrapped.problem.interventions, "Y")), 0.01
    )
    with pytest.raises(InferenceTooLargeError):
        gamma_star(gymnasium.make("causal_gym/Parallel-v0"))
