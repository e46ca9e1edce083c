"""The simplest agent with a model."""

from causal_gym import Problem

from .toolkit import Floats, Ints, PlanningAgent, TableCounts

_PULLS_A_PLAN = 1024


class PlugInAgent(PlanningAgent):
    """Pulls arms at random, counts every free node, and recommends the best arm of the fitted model.

    The model is the posterior mean under a flat Dirichlet prior on each row.
    """

    assumes = TableCounts.assumes_if_confounded
    searches_arms = True

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._model = TableCounts(self, problem, confounded=True)

    def _plan(self) -> list[int]:
        pulls: list[int] = self._rng.integers(self._n_arms, size=_PULLS_A_PLAN).tolist()
        return pulls

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._model.add(action, observation)

    def _tables(self) -> Floats:
        return self._model.estimate(self._model.counts + self._model.flat_prior())

    def _scores(self) -> Floats:
        return self._model.shrunk_to_own_means(self._model.inference.rewards(self._tables()))

    def recommend(self) -> int:
        """The best arm of the fitted model. Asking changes nothing that the agent does later."""
        model = self._model
        return super().recommend() if model.is_listed else model.search(self._tables(), self._report_rng())
