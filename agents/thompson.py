"""Thompson sampling with no model of the graph."""

from typing import Any

from causal_gym import Problem

from .toolkit import ArmMeans, BaseAgent, Floats, Ints, random_argmax


class ThompsonAgent(BaseAgent):
    """Draws each arm's mean from its Beta posterior and pulls the highest. It aims at cumulative regret.

    For a numeric target the rewards are taken as normal, with flat priors on each arm's mean and deviation
    (Honda and Takemura 2014, at alpha = -1/2). Each arm gets four pulls, and then its mean has Student's
    distribution with n - 2 degrees of freedom.

    With a context, it runs in each context apart.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    takes_contexts = True

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._tally = ArmMeans(len(self._pair_problem.interventions), unbounded=self._is_unbounded)

    def act(self, context: Any = None) -> int:
        """The action to try next.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        pairs = self._pairs_in(context)
        tally = self._tally if context is None else self._tally.part(pairs)
        if self._is_unbounded:
            if tally.pulls.min() < 4:
                return random_argmax(-tally.pulls, self._rng)
            errors = (
                self._rng.standard_t(tally.pulls - 2)
                * (tally.squares / tally.pulls / (tally.pulls - 2)) ** 0.5
            )
            return random_argmax(tally.means() + errors, self._rng)
        return int(self._rng.beta(tally.totals + 1, tally.pulls - tally.totals + 1).argmax())

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        return self._tally.posterior_means(self._n_arms)
