"""HAC-UCB (Bilodeau, Wang and Roy 2022), which uses the graph for as long as the trials agree with it."""

import math

import numpy as np

from causal_gym import Problem

from .toolkit import ArmMeans, BaseAgent, Floats, Ints, TargetRows, refusal


class HACUCBAgent(BaseAgent):
    """Runs causal UCB until a test fails, and plain UCB from then on. It aims at cumulative regret.

    With the bonus b(n) = sqrt(ln T / max(n, 1)), an arm's own bound is U = mean + b(n). Its causal bound is
    V = sum_z P(z | a) (mean_z + b(n_z)), where z is a state of the target's parents. Each of the K arms is
    first pulled round(sqrt(T) / K + 1) times. The highest V is then pulled while every arm has
    -2 sum_z P(z | a) b(n_z) <= U - V <= 2 b(n). As in the authors' code, ties go to the first arm.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    assumes = TargetRows.assumes + "; no costs, and no known row of the target"

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._model, self._tally = TargetRows(self, problem), ArmMeans(self._n_arms)
        if problem.costs.any() or problem.target in problem.known:
            raise refusal(
                self, "learns all of the reward, so it takes no costs and no known row of the target."
            )
        self._log_horizon = math.log(problem.horizon)
        self._first_pulls = round(math.sqrt(problem.horizon) / self._n_arms + 1)
        self._trusts_graph = True

    def _bonus(self, counts: Floats) -> Floats:
        return np.sqrt(self._log_horizon / np.maximum(counts, 1))

    def act(self) -> int:
        """The action to try next."""
        pulls = self._tally.pulls
        if pulls.min() < self._first_pulls:
            return int(pulls.argmin())
        own_bonus = self._bonus(pulls)
        own = self._tally.totals / pulls + own_bonus
        if self._trusts_graph:
            seen, paid = self._model.tallies()
            causal_bonus = self._model.reach @ self._bonus(seen)
            causal = self._model.reach @ (paid / np.maximum(seen, 1)) + causal_bonus
            self._trusts_graph = bool(
                ((-2 * causal_bonus <= own - causal) & (own - causal <= 2 * own_bonus)).all()
            )
            if self._trusts_graph:
                return int(causal.argmax())
        return int(own.argmax())

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._model.add(action, observation)
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        if not self._trusts_graph:
            return self._tally.posterior_means()
        seen, paid = self._model.tallies()
        return self._model.reach @ ((paid + 1) / (seen + 2))
