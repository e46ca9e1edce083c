"""UCB1 (Auer, Cesa-Bianchi and Fischer 2002)."""

import math
from typing import Any

import numpy as np

from causal_gym import Problem

from .toolkit import ArmMeans, BaseAgent, Floats, Ints, random_argmax


class UCBAgent(BaseAgent):
    """Pulls each arm once, and then the highest upper confidence bound. It aims at cumulative regret.

    The bound is the arm's mean plus sqrt(2 ln t / n), after t pulls of which n were its own.

    For a numeric target it is their UCB1-Normal. That first pulls any arm with fewer than 8 ln t pulls, and
    otherwise adds sqrt(16 s^2 ln t / n), where s^2 is the arm's sample variance.

    With a context, it runs in each context apart, and t counts the pulls there.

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
        pulls = tally.pulls
        rounds = self.n_trials if context is None else pulls.sum()
        if not pulls.all():
            return random_argmax(-pulls, self._rng)
        if self._is_unbounded and pulls.min() < max(8 * math.log(rounds + 1), 2):
            return random_argmax(-pulls, self._rng)
        widths = 16 * tally.squares / (pulls - 1) if self._is_unbounded else 2
        bounds = tally.totals / pulls + np.sqrt(widths * math.log(rounds) / pulls)
        return random_argmax(bounds, self._rng)

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        return self._tally.posterior_means(self._n_arms)
