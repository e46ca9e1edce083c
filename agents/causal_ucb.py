"""Causal UCB (Lu, Meisami, Tewari and Yan 2020)."""

import math

import numpy as np

from causal_gym import CausalGymError, Problem

from .toolkit import BaseAgent, Floats, Ints, TargetRows, random_argmax


class CausalUCBAgent(BaseAgent):
    """Keeps a confidence bound for each state z of the target's parents. It aims at cumulative regret.

    It pulls argmax_a sum_z P(z | a) (mean_z + sqrt(c ln T / max(1, n_z))).

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        exploration: c. The default reproduces the regret that they plot; their analysis uses 4.
    """

    assumes = TargetRows.assumes

    def __init__(self, problem: Problem, *, seed: int | None = None, exploration: float = 2.0) -> None:
        super().__init__(problem, seed=seed)
        if not (isinstance(exploration, int | float) and 0 <= exploration < math.inf):
            raise CausalGymError(f"exploration must be a number from 0 up, not {exploration!r}.")
        self._width = exploration * math.log(problem.horizon)
        self._model = TargetRows(self, problem)

    def act(self) -> int:
        """The action to try next."""
        seen, paid = self._model.tallies()
        seen = np.maximum(1, seen)
        bounds = paid / seen + np.sqrt(self._width / seen)
        return random_argmax(self._model.known_reward + self._model.reach @ bounds, self._rng)

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._model.add(action, observation)

    def _scores(self) -> Floats:
        seen, paid = self._model.tallies()
        return self._model.known_reward + self._model.reach @ ((paid + 1) / (seen + 2))
