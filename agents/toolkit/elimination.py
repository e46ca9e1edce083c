"""The loop that successive rejects and sequential halving share."""

import warnings
from abc import abstractmethod
from collections import deque

import numpy as np

from causal_gym import CausalGymWarning, Problem
from causal_gym._support.arrays import Floats, Ints

from ..models.assumptions import require_plannable_horizon
from ..models.means import ArmMeans
from .base import PlanningAgent


class EliminationAgent(PlanningAgent):
    """Keeps the best arms so far and pulls them in turn, phase after phase.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        require_plannable_horizon(self, problem)
        self._tally = ArmMeans(self._n_arms, unbounded=self._is_unbounded)
        self._phases = deque(self._schedule(self._n_arms, problem.horizon))
        entrants = self._phases[0][0]
        if entrants < self._n_arms:
            warnings.warn(
                f"{type(self).__name__} cannot afford every arm within the horizon, "
                "so it runs on a random subset of them.",
                CausalGymWarning,
                stacklevel=2,
            )
        self._survivors: Ints = self._rng.choice(self._n_arms, entrants, replace=False)

    @staticmethod
    @abstractmethod
    def _schedule(n_arms: int, horizon: int) -> list[tuple[int, int]]:
        """The number of arms and the number of pulls in each phase. The pulls sum to the horizon."""

    def _plan(self) -> list[int]:
        if not self._phases:
            return [self.recommend()]
        n_survivors, n_pulls = self._phases.popleft()
        self._survivors = self._tally.best(self._survivors, n_survivors, self._rng)
        pulls: list[int] = np.resize(self._rng.permutation(self._survivors), n_pulls).tolist()
        return pulls

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        return self._tally.means(self._survivors)
