"""A learner that needs no graph, for agents that need no more than means and draws of the rewards."""

from typing import Any

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Floats
from causal_gym.problem import indexed_of
from causal_gym.trials.log import TrialLog

from ..models.counts import checked_outcome
from ..posterior import Model, PosteriorSettings, fit


class AveragedGraphs:
    """The posterior that averages over graphs. If the problem has a graph, that is a strong prior.

    Building one refuses a problem that is too large for it.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem whose tables are learned.
        seed: Decides which graphs are drawn.
    """

    def __init__(self, agent: object, problem: Problem, seed: int) -> None:
        self._model, self._seed = Model(agent, problem, PosteriorSettings(), average_graphs=True), seed
        self._log = TrialLog(problem)

    def add(self, arm: int, observation: Any) -> None:
        """Learn from one experiment. A faulty one changes nothing.

        Args:
            arm: The index of the arm that was pulled.
            observation: What the environment's `step` returned as its observation.
        """
        self._log.add_step(arm, checked_outcome(indexed_of(self._model.problem), arm, observation).tolist())

    def mean_rewards(self) -> Floats:
        """The posterior mean of each arm's reward, in the problem's units."""
        posterior = fit(self._model, self._log, self._seed)
        return np.asarray(posterior.candidates.scale.shown(posterior.mean))

    def draw_rewards(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of each arm's reward from the posterior, indexed `[draw, arm]`.

        Args:
            count: The number of draws.
            rng: The NumPy generator to draw with.
        """
        posterior = fit(self._model, self._log, self._seed, quick=True)
        return np.asarray(
            posterior.candidates.scale.shown(np.concatenate(list(posterior.reward_draws(count, rng))))
        )
