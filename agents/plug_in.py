"""The simplest agent with a model."""

from typing import Any

from causal_gym import Problem

from .toolkit import Floats, Ints, NumericTables, PlanningAgent, TableCounts

_PULLS_A_PLAN = 1024


class PlugInAgent(PlanningAgent):
    """Pulls arms at random, counts every free node, and recommends the best arm of the fitted model.

    The model is the posterior mean under a flat Dirichlet prior on each row. A numeric node has a
    Bayesian linear regression on its parents. With a context, one model serves all contexts.
    """

    assumes = TableCounts.assumes_if_confounded
    searches_arms = takes_contexts = True
    _numeric: NumericTables | None = None

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        if float in problem.states.values():
            self._numeric = NumericTables(self, self._pair_problem)
        else:
            self._model = TableCounts(self, self._pair_problem, confounded=True)

    def _plan(self) -> list[int]:
        pulls: list[int] = self._rng.integers(self._n_arms, size=_PULLS_A_PLAN).tolist()
        return pulls

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        (self._numeric or self._model).add(action, observation)

    def _tables(self) -> Floats:
        return self._model.estimate(self._model.counts + self._model.flat_prior())

    def _scores(self) -> Floats:
        if self._numeric:
            return self._numeric.mean_rewards()
        return self._model.shrunk_to_own_means(self._model.inference.rewards(self._tables()))

    def recommend(self, context: Any = None) -> int:
        """The best arm of the fitted model. Asking changes nothing that the agent does later."""
        if self._numeric or self._model.is_listed or context is not None:
            return super().recommend(context)
        return self._model.search(self._tables(), self._report_rng())
