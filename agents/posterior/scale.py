"""The units of the posterior: the payoff's range is 0 to 1, and costs come off that."""

from typing import Any

import numpy as np

from causal_gym import Problem
from causal_gym.indexed.rewards import on_grid
from causal_gym.problem import indexed_of, rescaled


class RewardScale:
    """Converts between a problem's units and the posterior's.

    Costs are kept apart, since they are known, and an arm's own trials are noisy only in their payoff.

    Attributes:
        problem: The problem in the posterior's units, without its fixed costs.
        span: The problem's units in one of the posterior's.
        costs: Each arm's cost above the cheapest's, in the posterior's units.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, indexed = rescaled(problem, with_costs=False), indexed_of(problem)
        low, high = indexed.rewards.payoff_range
        costs = (
            np.zeros(len(indexed.arms))
            if indexed.rewards.listed_costs is None
            else indexed.rewards.listed_costs
        )
        self.span, self._zero = high - low, low - costs.min()
        self.costs = on_grid((costs - costs.min()) / self.span)

    def shown(self, rewards: Any) -> Any:
        """Rewards, net of costs, in the problem's units."""
        return self._zero + self.span * rewards
