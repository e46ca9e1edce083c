"""Uniform allocation."""

from causal_gym import Problem

from .toolkit import ArmMeans, Floats, Ints, PlanningAgent


class UniformAgent(PlanningAgent):
    """Pulls the arms in turn, in a random order, and recommends the best empirical mean.

    With a context, it does so in each context apart.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    takes_contexts = True

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._tally = ArmMeans(len(self._pair_problem.interventions), unbounded=self._is_unbounded)
        self._order: list[int] = self._rng.permutation(self._n_arms).tolist()

    def _plan(self) -> list[int]:
        return self._order

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        return self._tally.means()
