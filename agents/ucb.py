"""UCB1 (Auer, Cesa-Bianchi and Fischer 2002)."""

import math

import numpy as np

from causal_gym import Problem

from .toolkit import ArmMeans, BaseAgent, Floats, Ints, random_argmax


class UCBAgent(BaseAgent):
    """Pulls each arm once, and then the highest upper confidence bound. It aims at cumulative regret.

    The bound is the arm's mean plus sqrt(2 ln t / n), after t pulls of which n were its own.

    For a numeric target it is their UCB1-Normal. That first pulls any arm with fewer than 8 ln t pulls, and
    otherwise adds sqrt(16 s^2 ln t / n), where s^2 is the arm's sample variance.
    """

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._tally = ArmMeans(self._n_arms, unbounded=self._is_unbounded)

    def act(self) -> int:
        """The action to try next."""
        pulls = self._tally.pulls
        if not pulls.all():
            return random_argmax(-pulls, self._rng)
        if self._is_unbounded and pulls.min() < max(8 * math.log(self.n_trials + 1), 2):
            return random_argmax(-pulls, self._rng)
        widths = 16 * self._tally.squares / (pulls - 1) if self._is_unbounded else 2
        bounds = self._tally.totals / pulls + np.sqrt(widths * math.log(self.n_trials) / pulls)
        return random_argmax(bounds, self._rng)

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        return self._tally.posterior_means()
