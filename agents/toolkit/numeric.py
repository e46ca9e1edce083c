"""A learner of the tables of a problem with numeric nodes, for agents that need no more than that."""

from typing import Any

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Floats
from causal_gym.problem import indexed_of
from causal_gym.trials.log import TrialLog
from causal_gym.trials.numbers import checked_values

from ..posterior import PosteriorSettings
from ..posterior.numeric.tables import MixedTables, NumericModel


class NumericTables:
    """Bayesian linear regressions for the numeric nodes, and flat Dirichlet priors for the discrete ones.

    Building one refuses, in the name of `agent`, a problem whose tables cannot be learned.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem whose tables are learned.
    """

    def __init__(self, agent: object, problem: Problem) -> None:
        self._problem, self._model, self._log = problem, NumericModel(agent, problem), TrialLog(problem)

    def add(self, arm: int, observation: Any) -> None:
        """Learn from one experiment. A faulty one changes nothing.

        Args:
            arm: The index of the arm that was pulled.
            observation: What the environment's `step` returned as its observation.
        """
        self._log.add_step(arm, checked_values(indexed_of(self._problem), arm, observation))

    def _fitted(self) -> MixedTables:
        model, trials = self._model, self._model.usable(self._log.entries())
        batches = np.zeros(len(trials), np.int64)
        return MixedTables(
            model.indexed.graph, model.known, trials, model.nodes, batches, PosteriorSettings("flat")
        )

    def mean_rewards(self) -> Floats:
        """Each arm's reward under the mean of the tables, in the problem's units."""
        return np.asarray(self._model.inference.rewards(self._fitted().mean[None])[0] - self._problem.costs)

    def draw_rewards(self, count: int, rng: np.random.Generator) -> Floats:
        """Each arm's reward under draws of the tables, indexed `[draw, arm]`.

        Args:
            count: The number of draws.
            rng: The NumPy generator to draw with.
        """
        return self._model.inference.rewards(self._fitted().draw(count, rng)) - self._problem.costs
