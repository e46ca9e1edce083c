"""Truncated importance sampling (Lattimore, Lattimore and Reid 2016, Algorithm 2)."""

import math

import numpy as np

from causal_gym import Problem

from .toolkit import Floats, Ints, PlanningAgent, TargetRows, require_plannable_horizon, solve_allocation


class ImportanceSamplingAgent(PlanningAgent):
    """Draws arms from one distribution, and reweights every reward to estimate every arm.

    eta minimises m = max_a sum_z P_a(z)^2 / Q(z), where z is the target's parents and Q = sum_a eta_a P_a.
    An arm's estimate is the mean of Y R 1[R <= B], with R = P_a(z) / Q(z) and B = sqrt(m T / ln(2 T K)).

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    assumes = TargetRows.assumes

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        require_plannable_horizon(self, problem)
        self._model = TargetRows(self, problem)
        reach, horizon = self._model.reach, problem.horizon
        solution = solve_allocation(reach)
        self._eta = solution.weights
        ratios = np.divide(reach, self._eta @ reach, out=np.zeros_like(reach), where=reach > 0)
        cutoff = math.sqrt(solution.value * horizon / math.log(2 * horizon * self._n_arms))
        self._ratios = np.where(ratios <= cutoff, ratios, 0)

    def _plan(self) -> list[int]:
        pulls: list[int] = self._rng.choice(self._n_arms, self.problem.horizon, p=self._eta).tolist()
        return pulls

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._model.add(action, observation)

    def _scores(self) -> Floats:
        _, paid = self._model.tallies()
        return self._model.known_reward + self._ratios @ paid / max(1, self.n_trials)
