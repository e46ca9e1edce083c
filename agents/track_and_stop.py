"""Track-and-Stop with direct tracking (Garivier and Kaufmann 2016)."""

import math

import numpy as np

from .toolkit import Floats, StoppingAgent, bernoulli_kl, kernel

_HALVINGS = 18
_ARMS_A_ROUND = 8  # With more arms, the weights are found anew once in every so many K / 8 rounds.
_MARGIN = 1e-6  # keeps the means inside 0 and 1


class TrackAndStopAgent(StoppingAgent):
    """Tracks the shares of pulls that would rule out every rival soonest, if the empirical means were true.

    An arm with at most sqrt(t) - K / 2 pulls comes first. Otherwise it pulls argmax t w - N, where w
    maximises the least Z_ab of the stopping rule.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        epsilon: With `delta`, the tolerance that its pulls aim at. By default that is what `is_confident` was
            last asked, and before then 5 % of the range of the rewards.
        delta: The risk that its pulls aim at. It follows `is_confident` likewise, and is 0.1 at first.
        threshold: `"published"` is the threshold of the papers' experiments. `"proved"` is larger, and stops
            later.
    """

    _stale_at = 0  # the round in which the weights are next found

    def act(self) -> int:
        """The action to try next."""
        if (untried := self._untried()) is not None:
            return untried
        pulls, rounds = self._tally.pulls[self._order], self.n_trials
        if pulls.min() <= math.sqrt(rounds) - self._n_arms / 2:
            return int(self._order[pulls.argmin()])
        if rounds >= self._stale_at:
            means = self._tally.totals[self._order] / pulls
            self._weights = (
                normal_weights(means, self._tally.variances()[self._order], self._epsilon)
                if self._is_unbounded
                else optimal_weights(means, self._epsilon)
            )
            self._stale_at = rounds + self._n_arms // _ARMS_A_ROUND
        return int(self._order[(rounds * self._weights - pulls).argmax()])


def normal_weights(means: Floats, variances: Floats, epsilon: float) -> Floats:
    """w* for normal rewards. A rival at the level y has the weight x_b = v_b / (gap^2 / (2 y) - v_a).

    The best level is where the sum of x_b^2 / v_b is 1 / v_a.
    """
    leader, halves = means.argmax(), (means.max() - means + epsilon) ** 2 / 2
    halves[leader] = np.inf
    if not 0 < halves.min() < np.inf:
        return np.asarray((means == means.max()) / (means == means.max()).sum())
    low, high = 0.0, halves.min() / variances[leader]
    for _ in range(_HALVINGS):
        weights: Floats = variances / (halves / (level := (low + high) / 2) - variances[leader])
        low, high = (low, level) if (weights**2 / variances).sum() * variances[leader] > 1 else (level, high)
    weights[leader] = 1
    return weights / float(weights.sum())


@kernel
def optimal_weights(means: Floats, epsilon: float) -> Floats:
    """w*. Each rival's weight x_b, beside the leader's 1, brings its Z to one level y.

    The best level is where the sum over rivals of kl(m_a, x) / kl(m_b, x + epsilon) is one (their Theorem 5).
    """
    means = np.minimum(np.maximum(means, _MARGIN), 1 - _MARGIN)
    leader = means.argmax()
    weights: Floats = (means == means[leader]) * 1.0
    if epsilon >= 1 or (epsilon == 0 and weights.sum() > 1):
        return weights / float(weights.sum())
    low, high = math.log(1e-12), math.log(20.0)
    for _ in range(_HALVINGS):
        level, total = math.exp((low + high) / 2), 0.0
        for arm in range(len(means)):
            weights[arm], ratio = (
                (1.0, 0.0) if arm == leader else _rival(means[leader], means[arm], epsilon, level)
            )
            total += ratio
        low, high = (low, math.log(level)) if total > 1 else (math.log(level), high)
    return weights / float(weights.sum())


@kernel
def _rival(best: float, mean: float, epsilon: float, level: float) -> tuple[float, float]:
    """The weight that brings a rival to a level, and its ratio of divergences, by bisection."""
    low, high = max(mean - epsilon, 0.0), min(best, 1 - epsilon)
    weight = own = other = 0.0
    for _ in range(_HALVINGS):
        x = (low + high) / 2
        y = x + epsilon
        weight = (best - x) * y * (1 - y) / ((y - mean) * x * (1 - x))
        own, other = bernoulli_kl(best, x), max(bernoulli_kl(mean, y), 1e-300)
        low, high = (x, high) if own + weight * other > level else (low, x)
    return weight, own / other
