"""A model for agents that need no more than means and draws of the arms' rewards."""

from typing import Any

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Floats
from causal_gym.problem import indexed_of
from causal_gym.trials.log import TrialLog

from ..models.assumptions import refusal
from ..models.counts import checked_outcome
from ..posterior import Model, PosteriorSettings, fit
from ..posterior.numeric.tables import MixedTables, NumericModel


class RewardModel:
    """A posterior over the arms' rewards, which also suits numeric nodes and unknown graphs.

    If the graph is unknown, it averages over graphs. Otherwise, if some nodes are numeric, those have
    Bayesian linear regressions, and the others have flat Dirichlet priors. If all are discrete, it is the
    posterior of value of information. Building one refuses a problem that it cannot learn.

    As in the other models, rewards are scaled to run from 0 to 1, unless the target is numeric.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem whose rewards are learned.
        rng: The NumPy generator that seeds the fitting.
        average_graphs: Average over graphs even if the problem has one, which is then a strong prior.
    """

    def __init__(
        self, agent: object, problem: Problem, rng: np.random.Generator, *, average_graphs: bool = False
    ) -> None:
        self._problem, self._log, indexed = problem, TrialLog(problem), indexed_of(problem)
        self._range = (0.0, 1.0) if indexed.rewards.is_numeric else problem.reward_range
        self._model: Model | NumericModel
        if indexed.graph.numeric and problem.graph_is_known and not average_graphs:
            self._model = NumericModel(agent, problem)
            return
        self._model = Model(agent, problem, PosteriorSettings(), average_graphs=average_graphs)
        if not indexed.is_listed:
            raise refusal(agent, "weighs every arm, and they are too many to list.")
        self._seed = int(rng.integers(2**63))

    def add(self, arm: int, observation: Any) -> None:
        """Learn from one experiment. A faulty one changes nothing.

        Args:
            arm: The index of the arm that was pulled.
            observation: What the environment's `step` returned as its observation.
        """
        self._log.add_step(arm, checked_outcome(indexed_of(self._problem), arm, observation).tolist())

    def mean_rewards(self) -> Floats:
        """An estimate of each arm's reward."""
        if isinstance(model := self._model, NumericModel):
            tables = self._regressions(model).mean[None]
            return self._scaled(model.inference.rewards(tables)[0] - self._problem.costs)
        posterior = fit(model, self._log, self._seed)
        return self._scaled(posterior.candidates.scale.shown(posterior.mean))

    def draw_rewards(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of each arm's reward from the posterior, indexed `[draw, arm]`.

        Args:
            count: The number of draws.
            rng: The NumPy generator to draw with.
        """
        if isinstance(model := self._model, NumericModel):
            tables = self._regressions(model).draw(count, rng)
            return self._scaled(model.inference.rewards(tables) - self._problem.costs)
        posterior = fit(model, self._log, self._seed, quick=True)
        draws = np.concatenate(list(posterior.reward_draws(count, rng)))
        return self._scaled(posterior.candidates.scale.shown(draws))

    def _scaled(self, rewards: Floats) -> Floats:
        low, high = self._range
        return (rewards - low) / (high - low)

    def _regressions(self, model: NumericModel) -> MixedTables:
        trials = model.usable(self._log.entries())
        batches = np.zeros(len(trials), np.int64)
        return MixedTables(
            model.indexed.graph, model.known, trials, model.nodes, batches, PosteriorSettings("flat")
        )
