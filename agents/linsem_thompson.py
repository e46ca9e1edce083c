"""LinSEM-TS (Varici, Shanmugam, Sattigeri and Tajer 2023), for linear structural equations."""

from typing import Any

import numpy as np

from causal_gym import CausalGymError, Problem, Soft

from .toolkit import BaseAgent, Floats, random_argmax, refusal, require_no_confounding


class LinSEMThompsonAgent(BaseAgent):
    """Draws every node's weights from their posteriors, and pulls the best arm. It aims at cumulative regret.

    A node has one unknown vector of weights on z = (1, parents) if it is left alone, and one for each soft
    intervention, which the agent is not told. Each has V = I + sum of z z^T and g = sum of z x, and its draw
    is N(V^-1 g, V^-1). That assumes noise and weights of about unit size. A forced node has its value.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    assumes = "all nodes are numeric, with noise and weights of about unit size; no hidden cause joins two"

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        if discrete := [node for node, states in problem.states.items() if states is not float]:
            raise refusal(self, f"needs numeric nodes, but {discrete[0]!r} has states.")
        require_no_confounding(self, problem)
        places, arms = {node: place for place, node in enumerate(problem.nodes)}, list(problem.interventions)
        bearing = {problem.target}
        for node in reversed(problem.nodes):
            bearing.update(problem.parents[node] if node in bearing else ())
        # The last value of a draw is the constant 1.
        self._equations = {
            places[node]: _Equations(
                [-1, *map(places.__getitem__, problem.parents[node])], [arm.get(node) for arm in arms]
            )
            for node in problem.nodes
            if node in bearing
        }
        self._target, self._sign = places[problem.target], -1 if problem.minimise else 1

    def _rewards(self, rng: np.random.Generator | None) -> Floats:
        means = np.ones((self._n_arms, len(self.problem.nodes) + 1))
        for node, own in self._equations.items():
            means[:, node] = (own.weights(rng) * means[:, own.terms]).sum(axis=1)
        return self._sign * means[:, self._target] - self.problem.costs

    def act(self) -> int:
        """The action to try next."""
        return random_argmax(self._rewards(self._rng), self._rng)

    def _learn(self, action: int, observation: Any, reward: float) -> None:
        values = np.append(observation, 1.0)
        if np.shape(observation) != (len(self.problem.nodes),) or not np.isfinite(values).all():
            raise CausalGymError(
                f"An observation is {len(self.problem.nodes)} finite numbers, not {observation!r}."
            )
        for node, own in self._equations.items():
            own.add(action, values[own.terms], values[node])

    def _scores(self) -> Floats:
        return self._rewards(None)


class _Equations:
    """One node's posterior under each of its settings, of which None is being left alone."""

    def __init__(self, terms: list[int], settings: list[Any]) -> None:
        modes = {setting: mode for mode, setting in enumerate(dict.fromkeys(settings))}
        self.terms, self._modes = terms, np.array([modes[setting] for setting in settings])
        self._is_learned = [setting is None or isinstance(setting, Soft) for setting in modes]
        self._products, self._sums = (
            np.tile(np.eye(len(terms)), (len(modes), 1, 1)),
            np.zeros((len(modes), len(terms))),
        )
        self._roots, self._means = (
            self._products * np.array(self._is_learned)[:, None, None],
            self._sums.copy(),
        )
        self._means[:, 0] = [
            0 if is_learned else setting for setting, is_learned in zip(modes, self._is_learned, strict=True)
        ]

    def add(self, action: int, terms: Floats, value: float) -> None:
        if self._is_learned[mode := self._modes[action]]:
            self._products[mode] += np.outer(terms, terms)
            self._sums[mode] += terms * value
            self._roots[mode] = root = np.linalg.inv(np.linalg.cholesky(self._products[mode])).T
            self._means[mode] = root @ (self._sums[mode] @ root)

    def weights(self, rng: np.random.Generator | None) -> Floats:
        """Each arm's weights: a draw, or with no generator their mean."""
        errors = 0 if rng is None else (self._roots @ rng.standard_normal((*self._means.shape, 1)))[..., 0]
        return np.asarray((self._means + errors)[self._modes])
