"""What the arms' own trials add to a prediction: a Gaussian process over the arms' settings.

    reward(a) = prediction(a) + scale(a) * effect(a)
    Cov(effect(a), effect(b)) = size^2 * (product of likeness(node) over the nodes that a and b treat
    differently)

So main effects are largest, and each further order of interaction is smaller. A small share of the variance
belongs to each arm alone, and there is a common level too. The size, each node's likeness and the noise take
their most probable values. Draws are those of the prior, moved by the trials (Wilson et al. 2020).

An arm that has been tried may also be *odd*, with an extra effect of unit size that says nothing of the
others. Its chance of that comes from how far its own mean lies from what the other arms predict.
"""

import math
from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints, scrambled
from causal_gym._support.compiling import kernel
from causal_gym.indexed.packed import uniform
from causal_gym.interventions.arms import Arms

_OWN_SHARE, _LEVEL = 0.03, 1.0  # of the variance of an effect
_LOG_DISTANCE, _COMMON_SPREAD, _OWN_SPREAD = math.log(0.4), 0.6, 0.6  # the prior of log(-log(likeness))
_LOG_NOISE, _SPREAD = math.log(0.3), 1.0  # the prior of the log noise, and the spread of that of the log size
_LEAST_NOISE = 0.02
_MOST_FITTED, _MOST_USED = 100, 1000  # arms, of which those with the most trials come first
_TERMS = 8  # in a draw of the prior


class Levels:
    """How each arm treats each node that some arm sets. To leave it alone is one more level.

    Attributes:
        codes: Indexed `[arm, node]`, with a number for each level of each node.
        nodes: The node of each level, by its place among those.
    """

    def __init__(self, arms: Arms) -> None:
        columns = [own.searchsorted(arms.column(node)) for node, own in arms.codes_by_node().items()]
        columns = columns or [np.zeros(1, np.int64)]
        widths = [int(own.max()) + 1 for own in columns]
        self.nodes = np.repeat(np.arange(len(widths)), widths)
        self.codes: Ints = np.column_stack(columns) + np.cumsum(widths) - widths

    def indicators(self, arms: Ints | slice) -> Floats:
        """Whether each of some arms has each level."""
        indicators = np.zeros((len(self.codes[arms]), len(self.nodes)))
        np.put_along_axis(indicators, self.codes[arms], 1, axis=1)
        return indicators


class OwnMeans(NamedTuple):
    """For each arm: its trials, their mean, and the variance of one of them.

    Attributes:
        squares: The arms' sums of squares, if those variances are only known up to a factor.
    """

    pulls: Floats
    means: Floats
    noises: Floats
    squares: Floats | None


class Effects:
    """The posterior of the effects.

    Args:
        usual_size: The median of the prior of their size.
        odd_odds: The prior odds that an arm is odd.

    Attributes:
        mean: Each arm's mean reward.
        noises: The variance of one trial of each arm.
    """

    def __init__(
        self,
        levels: Levels,
        own: OwnMeans,
        prediction: Floats,
        scales: Floats,
        usual_size: float,
        odd_odds: float,
    ) -> None:
        from scipy.linalg import cho_factor, cho_solve

        self._levels, self._scales = levels, scales
        # Ties are broken by a hash, since the first arms of a list are alike.
        ties = scrambled(np.arange(1, len(scales) + 1, dtype=np.uint64))
        self._tried = tried = np.lexsort((ties, -own.pulls))[: min(np.count_nonzero(own.pulls), _MOST_USED)]
        self._means, errors = own.means[tried], (own.means - prediction)[tried] / scales[tried]
        noises, indicators = (own.noises / scales**2)[tried] / own.pulls[tried], levels.indicators(tried)
        within = None
        if own.squares is not None:
            within = float(np.maximum(own.pulls - 1, 0).sum()), float((own.squares / own.noises).sum())
        few = slice(_MOST_FITTED)
        self._size, noise, self._distances = _most_probable(
            indicators[few], levels.nodes, errors[few], noises[few], within, usual_size
        )
        self.noises, self._noises = own.noises * noise**2, noises * noise**2
        cross = _likeness(levels.indicators(slice(None)), indicators, self._distances, levels.nodes)
        cross[tried, np.arange(len(tried))] += _OWN_SHARE
        self._cross = self._size**2 * (cross + _LEVEL)
        self._factor = cho_factor(self._cross[tried] + np.diag(self._noises), check_finite=False)
        weights = cho_solve(self._factor, errors)
        self.mean: Floats = prediction + scales * (self._cross @ weights)
        self._odd_chances = np.zeros(0)
        if odd_odds and len(tried):
            self._allow_odd_arms(weights, odd_odds)

    def _allow_odd_arms(self, weights: Floats, odds: float) -> None:
        from scipy.linalg import cho_solve
        from scipy.special import expit

        # The variance and the error of each own mean, as the other arms predict it.
        variances = 1 / cho_solve(self._factor, np.eye(len(weights)), check_finite=False).diagonal()
        errors, if_odd = weights * variances, variances + 1
        log_ratios = (errors**2 * (1 / variances - 1 / if_odd) + np.log(variances / if_odd)) / 2
        self._odd_chances = expit(math.log(odds) + log_ratios)
        scales, shrinkage = self._scales[self._tried], self._noises / if_odd
        self._odd_means = self._means - scales * errors * shrinkage
        self._odd_spreads = scales * np.sqrt(self._noises * (1 - shrinkage))
        self.mean[self._tried] += self._odd_chances * (self._odd_means - self.mean[self._tried])

    def draw(self, predictions: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the rewards from draws of the prediction, both indexed `[draw, arm]`."""
        from scipy.linalg import cho_solve

        tried = self._tried
        effects = self._size * self._prior_draws(len(predictions), rng)
        errors = (self._means - predictions[:, tried]) / self._scales[tried] - effects[:, tried]
        errors += rng.standard_normal(errors.shape) * np.sqrt(self._noises)
        effects += (self._cross @ cho_solve(self._factor, errors.T, check_finite=False)).T
        rewards: Floats = predictions + self._scales * effects
        if len(self._odd_chances):
            draws, odd = np.nonzero(rng.random(errors.shape) < self._odd_chances)
            rewards[draws, tried[odd]] = rng.normal(self._odd_means[odd], self._odd_spreads[odd])
        return rewards

    def _prior_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """A term is a random function of some nodes, where each is left out with its likeness as the chance.

        Two arms then share a term's value with a chance that is the product of those likenesses.
        """
        levels, n_arms = self._levels, len(self._scales)
        draws = rng.standard_normal((count, n_arms)) * math.sqrt(_OWN_SHARE)
        draws += rng.standard_normal((count, 1)) * math.sqrt(_LEVEL)
        is_used = rng.exponential(size=(count, _TERMS, len(self._distances))) < self._distances
        keys = rng.integers(2**63, size=(count, _TERMS, len(levels.nodes) + 1), dtype=np.uint64)
        keys[..., :-1] *= is_used[..., levels.nodes]
        _add_terms(keys, levels.codes, draws)
        return draws


@kernel
def _add_terms(keys: Ints, codes: Ints, draws: Floats) -> None:
    """A term's value is uniform, and comes from a hash of the random keys of the arm's levels."""
    width = math.sqrt(12 * (1 - _OWN_SHARE) / _TERMS)
    for draw in range(len(draws)):
        for arm in range(len(codes)):
            for term in keys[draw]:
                key = term[-1]
                for level in codes[arm]:
                    key += term[level]
                draws[draw, arm] += (uniform(key) - 0.5) * width


def _likeness(first: Floats, second: Floats, distances: Floats, nodes: Ints) -> Floats:
    return np.asarray((1 - _OWN_SHARE) * np.exp(first @ (second * distances[nodes]).T - distances.sum()))


def _most_probable(
    indicators: Floats,
    nodes: Ints,
    errors: Floats,
    noises: Floats,
    within: tuple[float, float] | None,
    usual_size: float,
) -> tuple[float, float, Floats]:
    """The size, the factor of the noise, and minus the log of each likeness.

    `within` has the degrees of freedom and the sum of squares within the arms, if that factor is not 1.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    (freedom, squares), identity = within or (0.0, 0.0), np.eye(len(errors))
    centres = np.array([math.log(usual_size), _LOG_NOISE, _LOG_DISTANCE, *np.zeros(nodes[-1] + 1)])
    spreads = np.array([_SPREAD, _SPREAD, _COMMON_SPREAD, *np.full(nodes[-1] + 1, _OWN_SPREAD)])

    def values(scores: Floats) -> tuple[float, float, Floats]:
        logs = centres + spreads * scores
        return math.exp(logs[0]), math.exp(logs[1]) if within else 1.0, np.exp(logs[2] + logs[3:])

    def loss(scores: Floats) -> tuple[float, Floats]:
        size, noise, distances = values(scores)
        likeness = size**2 * _likeness(indicators, indicators, distances, nodes)
        signal = likeness + size**2 * (_LEVEL + _OWN_SHARE * identity)
        factor = cho_factor(signal + np.diag(noises * noise**2), check_finite=False)
        inverse = cho_solve(factor, identity, check_finite=False)
        weights = inverse @ errors
        slopes = inverse - np.outer(weights, weights)  # twice the derivative in each covariance
        likeness *= slopes
        alike = np.bincount(nodes, (indicators * (likeness @ indicators)).sum(axis=0))
        by_distance = distances * (alike - likeness.sum()) / 2
        by_noise = slopes.diagonal() @ noises * noise**2 + freedom - squares / noise**2 if within else 0.0
        gradient = np.array([(slopes * signal).sum(), by_noise, by_distance.sum(), *by_distance])
        value = (errors @ weights + squares / noise**2 + scores @ scores) / 2 + freedom * math.log(noise)
        return value + np.log(factor[0].diagonal()).sum(), gradient * spreads + scores

    start, bounds = np.zeros(len(centres)), [(-4.0, 4.0)] * len(centres)
    bounds[1] = ((math.log(_LEAST_NOISE) - _LOG_NOISE) / _SPREAD, 4.0)
    if freedom:
        start[1] = np.clip((math.log(squares / freedom + 1e-9) / 2 - _LOG_NOISE) / _SPREAD, *bounds[1])
    if not len(errors):
        return values(start)
    return values(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"gtol": 0.1}).x)
