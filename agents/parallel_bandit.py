"""The parallel bandit algorithm (Lattimore, Lattimore and Reid 2016, Algorithm 1)."""

import numpy as np

from causal_gym import CausalGymError, Problem, Soft

from .toolkit import (
    ArmMeans,
    Floats,
    Ints,
    PlanningAgent,
    checked_observation,
    refusal,
    require_no_confounding,
    require_plannable_horizon,
)


def imbalance(chances: Floats) -> int:
    """m(q): the least tau >= 2 for which at most tau causes have min(q, 1 - q) < 1 / tau."""
    rarity, tau = np.minimum(chances, 1 - chances), 2
    while np.count_nonzero(rarity < 1 / tau - 1e-12) > tau:
        tau += 1
    return tau


class ParallelBanditAgent(PlanningAgent):
    """Observes for half the horizon, then pulls the arms whose states it seldom saw.

    With independent causes, conditioning on a state equals forcing it, so observation estimates every
    arm at once. The arms seen at most 1 / m(q) of the time share the other half, and their estimates
    are replaced.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    assumes = "independent binary causes; the arms are observation and single hard interventions, at no cost"

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        require_plannable_horizon(self, problem)
        self._check_assumptions()
        arms, positions = problem.interventions, {node: index for index, node in enumerate(problem.nodes)}
        self._observing = arms.index({})
        self._forcing = np.delete(np.arange(self._n_arms), self._observing)
        settings = [(positions[node], problem.states[node].index(arm[node])) for arm in arms for node in arm]
        self._forced = tuple(np.array(settings, dtype=np.int64).reshape(-1, 2).T)  # causes, and their states
        self._seen = np.zeros((len(problem.nodes), 2))  # observations with each cause in each state
        self._paid = np.zeros_like(self._seen)
        self._causes = np.delete(np.arange(len(problem.nodes)), positions[problem.target])
        self._pulled = ArmMeans(self._n_arms)
        self._phase = 0

    def _check_assumptions(self) -> None:
        problem = self.problem
        for node, states in problem.states.items():
            if states is float:
                raise refusal(self, f"needs discrete nodes, but {node!r} is numeric.")
            if node != problem.target and problem.parents[node]:
                raise refusal(self, f"needs independent causes, but {node!r} has parents.")
            if node != problem.target and len(states) != 2:
                raise refusal(self, f"needs binary causes, but {node!r} has {len(states)} states.")
        require_no_confounding(self, problem)
        if problem.costs.any():
            raise refusal(self, "estimates the other arms from pure observation, so it allows no costs.")
        for arm in problem.interventions:
            if len(arm) > 1 or any(isinstance(setting, Soft) for setting in arm.values()):
                raise refusal(self, "needs arms that force one cause each, but some are soft or set several.")
        if {} not in problem.interventions:
            raise refusal(self, "needs pure observation, {}, among the arms.")

    def _plan(self) -> list[int]:
        self._phase += 1
        horizon = self.problem.horizon
        if self._phase == 1:
            return [self._observing] * (horizon - horizon // 2)
        if self._phase > 2:
            return [self.recommend()]
        frequencies = self._seen / max(1, self._pulled.pulls[self._observing])
        threshold = 1 / imbalance(frequencies[self._causes, 1])
        rare = self._forcing[frequencies[self._forced] <= threshold + 1e-12]
        pulls: list[int] = np.resize(
            self._rng.permutation(rare) if len(rare) else self._observing, horizon // 2
        ).tolist()
        return pulls

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        states = checked_observation(observation, len(self._seen))[self._causes]
        if (states >> 1).any():
            raise CausalGymError(f"The causes are binary, but the observation is {observation}.")
        self._pulled.add(action, reward)
        if action == self._observing:
            self._seen[self._causes, states] += 1
            self._paid[self._causes, states] += reward

    def _scores(self) -> Floats:
        scores = self._pulled.means()
        seen, paid = self._seen[self._forced], self._paid[self._forced]
        conditioned = (self._pulled.pulls[self._forcing] == 0) & (seen > 0)
        scores[self._forcing[conditioned]] = paid[conditioned] / seen[conditioned]
        return scores
