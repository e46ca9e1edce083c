"""Thompson sampling with no model of the graph."""

from causal_gym import Problem

from .toolkit import ArmMeans, BaseAgent, Floats, Ints


class ThompsonAgent(BaseAgent):
    """Draws each arm's mean from its Beta posterior and pulls the highest. It aims at cumulative regret."""

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._tally = ArmMeans(self._n_arms)

    def act(self) -> int:
        """The action to try next."""
        tally = self._tally
        return int(self._rng.beta(tally.totals + 1, tally.pulls - tally.totals + 1).argmax())

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        return self._tally.posterior_means()
