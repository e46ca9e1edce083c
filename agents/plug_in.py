"""The simplest agent with a model."""

from typing import Any

from causal_gym import Problem

from .toolkit import Floats, Ints, PlanningAgent, RewardModel, TableCounts

_PULLS_A_PLAN = 1024


class PlugInAgent(PlanningAgent):
    """Pulls arms at random, counts every free node, and recommends the best arm of the fitted model.

    The model is the posterior mean under a flat Dirichlet prior on each row. A numeric node has a
    Bayesian linear regression on its parents. With a context, one model serves all contexts.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        average_graphs: Average over graphs, with the declared one as a strong prior. It always does so if the
            graph is unknown.
    """

    assumes = TableCounts.assumes_if_confounded
    searches_arms = takes_contexts = True
    _learner: RewardModel | None = None

    def __init__(self, problem: Problem, *, seed: int | None = None, average_graphs: bool = False) -> None:
        super().__init__(problem, seed=seed)
        if average_graphs or not problem.graph_is_known or float in problem.states.values():
            self._learner = RewardModel(self, self._pair_problem, self._rng, average_graphs=average_graphs)
        else:
            self._model = TableCounts(self, self._pair_problem, confounded=True)

    def _plan(self) -> list[int]:
        pulls: list[int] = self._rng.integers(self._n_arms, size=_PULLS_A_PLAN).tolist()
        return pulls

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        (self._learner or self._model).add(action, observation)

    def _tables(self) -> Floats:
        return self._model.estimate(self._model.counts + self._model.flat_prior())

    def _scores(self) -> Floats:
        if self._learner:
            return self._learner.mean_rewards()
        return self._model.shrunk_to_own_means(self._model.inference.rewards(self._tables()))

    def recommend(self, context: Any = None) -> int:
        """The best arm of the fitted model. Asking changes nothing that the agent does later.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        if self._learner or self._model.is_listed or context is not None:
            return super().recommend(context)
        return self._model.search(self._tables(), self._report_rng())
