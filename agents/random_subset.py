"""UCB on a random subset of the arms (Shahverdikondori, Etesami and Kiyavash 2026), which needs no graph."""

import math

import numpy as np

from causal_gym import CausalGymError, Problem, Soft

from .toolkit import BaseAgent, Floats, Ints, checked_observation, random_argmax, refusal


class RandomSubsetAgent(BaseAgent):
    """Runs UCB on a few random arms that share their trials. It aims at cumulative regret.

    Let arms set m of n nodes with v states, and let the target have k parents. A share of at least
    C(m, k) / (v^k C(n, k)) of the arms is then best, so ln(T) / 2 over that share are kept. It pulls the
    highest mean + sqrt(alpha ln T / N), with alpha = 0.1 / C(n, m). A reward counts for every kept arm whose
    settings held in that trial, forced or not. This is the authors' empirical version, which knows k.
    Pure observation may be among the arms, but is never kept.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        n_parents: k. It must be given if the graph is unknown. If it is above m, every arm is kept.
    """

    assumes = (
        "discrete nodes; all arms force equally many, at no cost; the number of the target's parents is known"
    )

    def __init__(self, problem: Problem, *, seed: int | None = None, n_parents: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        arms = list(problem.interventions)
        size, nodes = max(map(len, arms)), list(dict.fromkeys(node for arm in arms for node in arm))
        if float in problem.states.values() or problem.costs.any():
            raise refusal(self, "needs discrete nodes and no costs, but a node is numeric or has a price.")
        if any(
            len(arm) not in (0, size) or any(isinstance(own, Soft) for own in arm.values()) for arm in arms
        ):
            raise refusal(self, "needs arms that all force the same number of nodes, such as the set size:2.")
        if n_parents is None and not problem.graph_is_known:
            raise refusal(self, "needs the number of the target's parents. Give it as n_parents.")
        count = len(problem.parents[problem.target]) if n_parents is None else n_parents
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
            raise CausalGymError(f"n_parents must be a whole number of at least 0, not {n_parents!r}.")
        forcing = [action for action, arm in enumerate(arms) if len(arm) == size]
        n_kept, log_horizon = len(forcing), math.log(problem.horizon)
        if count <= size:
            widest = max((len(problem.states[node]) for node in nodes), default=1)
            rarity = widest ** int(count) * math.comb(len(nodes), count) / math.comb(size, count)
            n_kept = min(max(math.ceil(rarity * log_horizon / 2), 1), n_kept)
        self._kept = self._rng.choice(forcing, n_kept, replace=False)
        self._width = 0.1 / math.comb(len(nodes), size) * log_horizon
        settings = [
            [
                (problem.nodes.index(node), problem.states[node].index(state))
                for node, state in arms[arm].items()
            ]
            for arm in self._kept.tolist()
        ]
        self._settings = np.array(settings, np.int64).reshape(n_kept, size, 2)
        self._counts, self._totals = np.zeros((2, n_kept))

    def act(self) -> int:
        """The action to try next."""
        if not self._counts.all():
            return int(self._kept[self._counts.argmin()])
        bounds = self._totals / self._counts + np.sqrt(self._width / self._counts)
        return int(self._kept[random_argmax(bounds, self._rng)])

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        states = checked_observation(observation, len(self.problem.nodes))
        agrees = (states[self._settings[..., 0]] == self._settings[..., 1]).all(axis=1)
        self._counts += agrees
        self._totals += agrees * reward

    def _scores(self) -> Floats:
        scores = np.full(self._n_arms, -2.0)
        scores[self._kept] = np.where(self._counts > 0, (self._totals + 1) / (self._counts + 2), -1)
        return scores
