"""UGapE at fixed confidence (Gabillon, Ghavamzadeh and Lazaric 2012), with KL bounds, or normal ones."""

import math
from functools import cached_property

import numpy as np

from .toolkit import Floats, Ints, StoppingAgent, bernoulli_kl, kernel

_HALVINGS = 30
_STEPS_A_NAT = 200  # The threshold is rounded up to these, so that most rounds change one arm's bounds alone.


class UGapEAgent(StoppingAgent):
    """Pulls the arm J whose gap to the best has the lowest bound, or its strongest rival u.

    With confidence bounds U and L, B_k = max_{i != k} U_i - L_k. J minimises B, and u is the other arm with
    the highest U. It pulls the one with the wider interval, recommends J, and is confident once B_J <
    epsilon.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        epsilon: With `delta`, the tolerance that its pulls aim at. By default that is what `is_confident` was
            last asked, and before then 5 % of the range of the rewards.
        delta: The risk that its pulls aim at. It follows `is_confident` likewise, and is 0.1 at first.
        threshold: `"published"` is the threshold of the papers' experiments. `"proved"` is larger, and stops
            later.
    """

    @cached_property
    def _bounds(self) -> Floats:
        """L, U, and the pulls and the threshold from which they were found."""
        return np.full((4, self._n_arms), -1.0)

    def _gap_bounds(self, threshold: float) -> Floats:
        if self._is_unbounded:
            tally = self._tally
            means, radii = (
                tally.totals / np.maximum(tally.pulls, 1),
                np.sqrt(2 * threshold * tally.variances() / np.maximum(tally.pulls, 1e-9)),
            )
            lower, upper = self._bounds[:2] = means - radii, means + radii
            second, first = np.sort(np.append(upper, -np.inf))[-2:]
            return np.asarray(np.where(upper == first, second, first) - lower)
        rounded = math.ceil(threshold * _STEPS_A_NAT) / _STEPS_A_NAT
        return _gap_bounds(self._tally.pulls, self._tally.totals, rounded, self._bounds)

    def act(self) -> int:
        """The action to try next."""
        if (untried := self._untried()) is not None:
            return untried
        return _wider(self._gap_bounds(self._threshold()), self._bounds, self._order)

    def _rules_out(self, epsilon: float, threshold: float) -> bool:
        gaps = self._gap_bounds(threshold)
        return bool(self._untried() is None or not self._is_unbounded) and bool(
            gaps.min() < epsilon and gaps[self.recommend()] < epsilon
        )

    def _scores(self) -> Floats:
        return -self._gap_bounds(self._threshold())


@kernel
def _gap_bounds(pulls: Floats, totals: Floats, threshold: float, bounds: Floats) -> Floats:
    """B, after bringing `bounds` up to date."""
    first = second = -1.0
    for arm in range(len(pulls)):
        if bounds[2, arm] != pulls[arm] or bounds[3, arm] != threshold:
            bounds[2, arm], bounds[3, arm], mean = pulls[arm], threshold, totals[arm] / max(pulls[arm], 1)
            for side in range(2):
                inside, outside = mean, float(side)
                for _ in range(_HALVINGS):
                    middle = (inside + outside) / 2
                    fits = pulls[arm] * bernoulli_kl(mean, middle) <= threshold
                    inside, outside = (middle, outside) if fits else (inside, middle)
                bounds[side, arm] = outside
        first, second = max(first, bounds[1, arm]), max(second, min(first, bounds[1, arm]))
    gaps = np.empty(len(pulls))
    for arm in range(len(pulls)):
        gaps[arm] = (second if bounds[1, arm] == first else first) - bounds[0, arm]
    return gaps


@kernel
def _wider(gaps: Floats, bounds: Floats, order: Ints) -> int:
    best = order[0]
    for arm in order:
        if gaps[arm] < gaps[best]:
            best = arm
    rival = best
    for arm in order:
        if arm != best and (rival == best or bounds[1, arm] > bounds[1, rival]):
            rival = arm
    return int(rival if bounds[1, rival] - bounds[0, rival] > bounds[1, best] - bounds[0, best] else best)
