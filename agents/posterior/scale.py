"""The units of the posterior: the payoff's range is 0 to 1, and costs come off that."""

from typing import Any

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Floats, Ints
from causal_gym.indexed.rewards import on_grid
from causal_gym.problem import indexed_of, rescaled
from causal_gym.trials.records import Trials


class RewardScale:
    """Converts between a problem's units and the posterior's.

    Costs are kept apart, since they are known, and an arm's own trials are noisy only in their payoff.
    A numeric target has no range, so that of its values in some `trials` stands in.

    Attributes:
        problem: The problem in the posterior's units, without its fixed costs.
        span: The problem's units in one of the posterior's.
        costs: Each arm's cost above the cheapest's, in the posterior's units.
    """

    is_numeric = False

    def __init__(self, problem: Problem, trials: Trials | None = None) -> None:
        self.problem, indexed = rescaled(problem, with_costs=False), indexed_of(problem)
        (low, high), self.is_numeric = indexed.rewards.payoff_range, indexed.rewards.is_numeric
        if self.is_numeric:
            seen = np.empty(0) if trials is None else self._values(trials)
            low, high = (
                (float(np.nanmin(seen)), float(np.nanmax(seen))) if np.isfinite(seen).any() else (0.0, 0.0)
            )
            high += 0.0 if high > low else abs(low) or 1.0
        self._low = low
        costs = (
            np.zeros(len(indexed.arms))
            if indexed.rewards.listed_costs is None
            else indexed.rewards.listed_costs
        )
        self.span, self._zero = high - low, low - costs.min()
        self.costs = on_grid((costs - costs.min()) / self.span)

    def _values(self, trials: Trials) -> Floats:
        indexed = indexed_of(self.problem)
        return np.asarray(indexed.payoff[0] * np.asarray(trials.values)[:, indexed.target])

    def scaled(self, payoffs: Floats) -> Floats:
        """Payoffs in the problem's units, in the posterior's."""
        return (payoffs - self._low) / self.span

    def payoffs(self, trials: Trials, arms: Ints) -> Floats:
        """What trials of some arms paid, in the posterior's units."""
        if self.is_numeric:
            return self.scaled(self._values(trials))
        return indexed_of(self.problem).rewards.paid(trials.states, arms)

    def unshown(self, rewards: Floats) -> Floats:
        """The reverse of `shown`."""
        return np.asarray((rewards - self._zero) / self.span)

    def shown(self, rewards: Any) -> Any:
        """Rewards, net of costs, in the problem's units."""
        return self._zero + self.span * rewards
