"""gamma*, the measure of difficulty in the regret bound of Yabe et al."""

import itertools
from typing import Any

import gymnasium
import numpy as np

from causal_gym.allocation import Allocation, solve_allocation
from causal_gym.env import CausalBanditEnv, bandit_of
from causal_gym.errors import CausalGymError
from causal_gym.inference.engine import Inference
from causal_gym.inference.queries import check_reach_memory
from causal_gym.inference.reach import check_all_rows, parents_query, shared_query

_SOLVER_PASSES = 5000  # over the matrix of arms by rows, in a typical solution


def gamma_star(env: gymnasium.Env[Any, Any], tolerance: float = 0.01) -> Allocation:
    """Solve the paper's programme for gamma* with an environment's true tables.

    Known rows are left out, as in the paper's first remark. Hidden nodes count as if observed.

    Args:
        env: A `CausalBanditEnv`, wrapped or not.
        tolerance: The relative gap to certify. The result's `gap` is the one reached.

    Returns:
        An `Allocation`: gamma* lies between its `lower_bound` and its `value`.

    Raises:
        InferenceTooLargeError: A probability for each arm and row would pass the memory limit.
    """
    truth = bandit_of(env)._truth_as_declared()
    indexed, inference = truth.indexed, Inference(truth.indexed)
    if indexed.graph.numeric:
        raise CausalGymError(
            "gamma* counts the rows of discrete tables, so it is not defined with numeric nodes."
        )
    if indexed.context:
        raise CausalGymError("gamma* is about finding one best arm, so it is not defined with a context.")
    indexed.arms.require_listed("gamma*")
    check_reach_memory(indexed, len(truth.known_rows), "gamma*")
    check_all_rows(indexed)
    reach = np.hstack([inference.parent_probabilities(truth.tables, node) for node in indexed.graph.nodes])
    reach[:, truth.known_rows] = 0
    return solve_allocation(reach, tolerance=tolerance)


def work_exceeds(env: CausalBanditEnv, multiply_adds: int) -> bool:
    """Whether the inference behind gamma* takes more than this. Planning stops as soon as it does."""
    indexed = env._truth_as_declared().indexed
    check_reach_memory(indexed, sum(indexed.graph.n_rows), "gamma*")
    check_all_rows(indexed)
    if shared_query(indexed):
        return len(indexed.arms) * sum(indexed.graph.n_rows) * _SOLVER_PASSES > multiply_adds
    works = (parents_query(indexed, node).work for node in range(len(indexed.graph.nodes)))
    return any(total > multiply_adds for total in itertools.accumulate(works))
