"""Stopping at fixed confidence with no model: Chernoff's rule, for rewards from 0 to 1 or normal ones."""

import math
from typing import Literal

import numpy as np

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym.errors import checked_confidence

from ..models.means import ArmMeans
from .base import BaseAgent

Threshold = Literal["published", "proved"]

_USUAL_EPSILON, _USUAL_DELTA = 0.05, 0.1
_HALVINGS = 30
_FEWEST_PULLS = 5  # of each arm, before its variance is trusted


@kernel
def bernoulli_kl(mean: float, other: float) -> float:
    """The Kullback-Leibler divergence between two Bernoulli distributions. It is always finite.

    Args:
        mean: The chance of success of the first distribution.
        other: That of the second.
    """
    other = min(max(other, 1e-15), 1 - 1e-15)
    ones = mean * math.log(mean / other) if mean > 0 else 0.0
    return ones + ((1 - mean) * math.log((1 - mean) / (1 - other)) if mean < 1 else 0.0)


@kernel
def _rules_out_all(pulls: Floats, totals: Floats, epsilon: float, threshold: float) -> bool:
    """Whether Z_ab = min over x of N_a kl(m_a, x) + N_b kl(m_b, x + epsilon) passes it for every b."""
    leader, weakest, least = 0, 0, math.inf
    for arm in range(len(pulls)):
        if not pulls[arm]:
            return False
        if totals[arm] * pulls[leader] > totals[leader] * pulls[arm]:
            leader = arm
    best, bounds = totals[leader] / pulls[leader], np.empty(len(pulls))
    for arm in range(len(pulls)):  # Pinsker's inequality gives a cheap lower bound.
        gap = best - totals[arm] / pulls[arm] + epsilon
        bounds[arm] = math.inf if arm == leader else 2 * gap**2 / (1 / pulls[leader] + 1 / pulls[arm])
        if bounds[arm] < least:
            weakest, least = arm, bounds[arm]
    for step in range(len(pulls)):
        arm = (weakest + step) % len(pulls)
        if bounds[arm] > threshold:
            continue
        mean = totals[arm] / pulls[arm]
        low, high = max(mean - epsilon, 0.0), min(best, 1 - epsilon)
        for _ in range(_HALVINGS):
            x = (low + high) / 2
            y = x + epsilon
            slope = pulls[leader] * (x - best) * y * (1 - y) + pulls[arm] * (y - mean) * x * (1 - x)
            low, high = (low, x) if slope > 0 else (x, high)
        if (
            pulls[leader] * bernoulli_kl(best, high) + pulls[arm] * bernoulli_kl(mean, high + epsilon)
            <= threshold
        ):
            return False
    return True


class StoppingAgent(BaseAgent):
    """An agent with no model that can say when it is confident. A subclass writes `act`.

    It may use the `ArmMeans` in `_tally`, the `_epsilon` that it aims at on their scale, `_threshold()`, and
    `_order`, a random order of the arms.

    For a numeric target the rewards are taken as normal, and an arm b is ruled out by the leader a once
    (m_a - m_b + epsilon)^2 / (2 (v_a / N_a + v_b / N_b)) passes the threshold. The papers know the variances
    v. Here each is the arm's own sample variance, or the pooled one if that is larger, so nothing is proved.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        epsilon: With `delta`, what its pulls aim at. By default that is what `is_confident` was last asked,
            and before then 5 % of the rewards' range, or 0.05 for a numeric target.
        delta: Likewise, and at first 0.1.
        threshold: `"published"` is ln((ln t + 1) / delta), which the papers' experiments use without proof.
            `"proved"` is ln(2 t (K - 1) / delta).
    """

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        epsilon: float | None = None,
        delta: float | None = None,
        threshold: Threshold = "published",
    ) -> None:
        super().__init__(problem, seed=seed)
        if threshold not in ("published", "proved"):
            raise CausalGymError(f"threshold must be 'published' or 'proved', not {threshold!r}.")
        low, high = problem.reward_range
        self._span, self._given, self._is_proved = (
            1.0 if self._is_unbounded else high - low,
            (epsilon, delta),
            threshold == "proved",
        )
        self._aim(_USUAL_EPSILON * self._span, _USUAL_DELTA)
        self._tally, self._order = (
            ArmMeans(self._n_arms, unbounded=self._is_unbounded),
            self._rng.permutation(self._n_arms),
        )

    def _aim(self, epsilon: float, delta: float) -> None:
        own = (
            asked if given is None else given
            for given, asked in zip(self._given, (epsilon, delta), strict=True)
        )
        epsilon, self._delta = checked_confidence(*own)
        self._epsilon = round(epsilon / self._span, 12)

    def _threshold(self, delta: float | None = None) -> float:
        """The evidence that rules an arm out, for `delta` or the one that is aimed at."""
        rounds = max(self.n_trials, 1)
        ways = 2 * rounds * max(self._n_arms - 1, 1) if self._is_proved else math.log(rounds) + 1
        return math.log(ways / (delta or self._delta))

    def is_confident(self, epsilon: float, delta: float) -> bool:
        """Whether the trials rule out, at level `delta`, any arm over `epsilon` above `recommend()`.

        Args:
            epsilon: How far below the best an arm may be, and still be a right answer.
            delta: The risk of a wrong answer that is accepted.
        """
        epsilon, delta = checked_confidence(epsilon, delta)
        self._aim(epsilon, delta)
        share = round(epsilon / self._span, 12)
        return (
            (share >= 1 and not self._is_unbounded)
            or self._n_arms == 1
            or self._rules_out(share, self._threshold(delta))
        )

    def _rules_out(self, epsilon: float, threshold: float) -> bool:
        if self._is_unbounded:
            if self._tally.pulls.min() < _FEWEST_PULLS:
                return False
            means, errors = self._tally.means(), self._tally.variances() / self._tally.pulls
            evidence = (means.max() - means + epsilon) ** 2 / (errors + errors[means.argmax()]) / 2
            return bool(np.delete(evidence, means.argmax()).min() > threshold)
        return _rules_out_all(self._tally.pulls, self._tally.totals, epsilon, threshold)

    def _untried(self) -> int | None:
        """An arm that has had no pull, or too few to tell its variance, if there is one."""
        if self._is_unbounded:
            arm = int(self._order[self._tally.pulls[self._order].argmin()])
            return arm if self._tally.pulls[arm] < _FEWEST_PULLS else None
        if self._tally.pulls[self._order[-1]] and self._tally.pulls.all():
            return None
        return int(self._order[self._tally.pulls[self._order].argmin()])

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._tally.add(action, reward)

    def _scores(self) -> Floats:
        return self._tally.means()
