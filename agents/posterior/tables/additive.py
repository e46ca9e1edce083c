"""The centres of rows, from regressions in which the parents' effects on the log-odds add up.

    centre(row) = softmax(logit(row)), with the logits and the prior of `terms`

Laplace's approximation (Tierney and Kadane 1986) gives the weights' posterior and the marginal likelihood.
In the sparse regression, a parent's effect has a spike-and-slab prior (George and McCulloch 1993). Its spike
is small but not zero, or "no effect at all" would beat every small effect (Lindley 1957).
"""

import math
from functools import cached_property

import numpy as np

from causal_gym._support.arrays import Floats, Ints

from .kinds import REGRESSIONS, SPARSE
from .terms import Terms

_STRENGTHS = np.array([[regression.strength] for regression in REGRESSIONS])
_MOST_STEPS, _SETTLED = 30, 1.0  # Newton's steps end when the next would gain fewer nats.
_LONGEST_STEP = 1.5  # of a weight, since Newton's method overshoots where the likelihood is flat
_MOST_ROWS = 2**15  # that are fitted. The others only help to choose among the fits.
_WIDENING = 1.1  # of the posterior, since no real table is quite additive and Laplace's tails are thin
_SPIKE, _RELEVANT = 0.06**2, 0.2  # an irrelevant parent's share of the variance, and the chance of the slab
_LOWEST_LOGIT = -300.0


class AdditiveFits:
    """Every regression of several tables with the same terms, from counts indexed `[table, row, state]`.

    Attributes:
        log_occam: Indexed `[table, regression]`: the log marginal likelihood, less the fit at the mode.
        modes: The centres at the weights' mode, indexed `[table, regression, state, row]`.
    """

    def __init__(self, terms: Terms, counts: Floats) -> None:
        self._terms, seen = terms, np.flatnonzero(counts.any(axis=(0, 2)))
        if len(seen) > _MOST_ROWS:
            seen = np.random.default_rng(0).choice(seen, _MOST_ROWS, replace=False)
        counts = counts[:, seen].swapaxes(1, 2)[:, None]
        # A row's trials share its scatter, so they are worth less than independent ones (Kish 1965).
        counts = counts * (
            (_STRENGTHS + 1)[..., None] / (_STRENGTHS[..., None] + counts.sum(2, keepdims=True))
        )
        pooled = counts.sum(axis=3) + 0.5
        self._pooled = pooled / pooled.sum(axis=2, keepdims=True)
        self._weights = (np.log(pooled) @ terms.contrasts) * terms.of_feature[:, 0]
        self._precisions = np.repeat(1 / terms.variances[None], len(counts), axis=0)
        self.log_occam = np.zeros(self._weights.shape[:2])
        self._seen, self._features = seen, terms.features_of(seen)
        self._totals = counts.sum(axis=2, keepdims=True)
        self._covariances = np.linalg.inv(self._climb(counts))
        self._roots = np.linalg.cholesky(self._covariances)
        spreads = np.log(self._roots.diagonal(axis1=2, axis2=3) ** 2 * self._precisions)
        self.log_occam += (spreads - self._precisions * self._weights**2).sum(axis=2) / 2
        self.modes = self._centres(self._weights)

    def _climb(self, counts: Floats) -> Floats:
        """Move the weights to their mode by Newton's method, and return their precision matrix."""
        terms, weights, totals, features = self._terms, self._weights, self._totals, self._features
        by_term, transposed, n_terms = features[terms.features], features.T.copy(), weights.shape[2]
        for number in range(_MOST_STEPS):
            logits = terms.effects_of(weights) @ features
            odds = np.exp(logits - logits.max(axis=2, keepdims=True))
            centres = odds / odds.sum(axis=2, keepdims=True)
            expected = totals * centres
            slopes = ((counts - expected) @ transposed).reshape(*weights.shape[:2], -1) @ terms.effects.T
            products = ((expected[..., None, :] * features) @ transposed).reshape(*centres.shape[:3], -1)
            flat = np.einsum("trsp,sp->trp", products.take(terms.feature_pairs, 3), terms.contrast_pairs)
            means = (terms.contrasts.T @ centres) * by_term
            curvatures: Floats = flat.reshape(*weights.shape, -1) - (means * totals) @ means.swapaxes(2, 3)
            diagonals = curvatures.reshape(flat.shape)[..., :: n_terms + 1]
            diagonals += self._precisions
            if number == 0 and terms.parents.shape[1] > 2:
                diagonals[:, SPARSE] += self._select_parents(curvatures[:, SPARSE], slopes[:, SPARSE])
            slopes -= self._precisions * weights
            steps = np.linalg.solve(curvatures, slopes[..., None])[..., 0]
            weights += steps / np.maximum(np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_STEP, 1)
            if (steps * slopes).sum(axis=2).max() < 2 * _SETTLED:
                break
        return curvatures

    def _select_parents(self, curvatures: Floats, slopes: Floats) -> Floats:
        """Shrink each parent's prior by the chance that it is irrelevant. Returns the precisions' rise."""
        terms, covariances = self._terms, np.linalg.inv(curvatures)
        slab = terms.variances[SPARSE]
        # Each weight's likelihood, with the others integrated out, in units of the slab's deviation
        variances = covariances.diagonal(axis1=1, axis2=2) @ terms.alike
        scores = ((covariances @ slopes[..., None])[..., 0] / variances) ** 2 * slab
        information = np.maximum(slab / variances - 1, 0)

        def log_fits(shares: Floats | float) -> Floats:
            spread = information * shares
            fits: Floats = (scores * shares / (1 + spread) - np.log1p(spread)) @ terms.parents / 2
            return fits

        relevant = log_fits(1.0) + math.log(_RELEVANT)
        either = np.logaddexp(relevant, log_fits(_SPIKE) + math.log(1 - _RELEVANT))
        shares = 1 + (1 - _SPIKE) * np.expm1(relevant - either) @ terms.parents.T
        self.log_occam[:, SPARSE] = (either - log_fits(shares)).sum(axis=1)
        self._precisions[:, SPARSE] /= shares
        rises: Floats = self._precisions[:, SPARSE] - 1 / slab
        return rises

    def _centres(self, weights: Floats) -> Floats:
        """Every row's centre under some weights, indexed `[..., state, row]`."""
        effects = self._terms.effects_of(weights)
        # A row's odds are the product of its early and its late parents', which saves most exponentials.
        early, late = (
            np.exp(np.maximum(logits - logits.max(axis=-2, keepdims=True), _LOWEST_LOGIT))
            for logits in (effects @ self._terms.early, effects @ self._terms.late)
        )
        odds: Floats = (early[..., None] * late[..., None, :]).reshape(*effects.shape[:-1], -1)
        odds /= odds.sum(axis=-2, keepdims=True)
        return odds

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        """The weights' means, the centres' means, indexed like `modes`, and their expected squared norms.

        Each state's log-odds against the rest has a variance V. At a chance p, that is taken as the doubt of
        a Beta distribution with 1 / (p (1 - p) V) trials. That doubt draws each centre towards one half,
        but the true posterior is skewed so that the expected counts still fit. One more Newton step restores
        that fit (van Niekerk and Rue 2024).
        """
        terms, pooled = self._terms, self._pooled
        contrasts = (terms.contrasts - (pooled @ terms.contrasts)[:, :, None]) / (1 - pooled[..., None])
        maps = contrasts[..., None] * terms.of_feature
        forms = maps.swapaxes(3, 4) @ self._covariances[:, :, None] @ maps
        early, late = forms @ terms.early, forms @ terms.late
        variances = terms.early.T @ (2 * late)
        variances += (early * terms.early).sum(axis=3)[..., None]
        variances += (late * terms.late).sum(axis=3)[..., None, :]
        variances = variances.reshape(self.modes.shape)
        modes = self.modes.take(self._seen, 3)
        misfits = self._totals * (modes - _in_doubt(modes, variances.take(self._seen, 3))[0])
        slopes = (misfits @ self._features.T).reshape(*self._weights.shape[:2], -1) @ terms.effects.T
        weights = self._weights + (self._covariances @ slopes[..., None])[..., 0]
        means, doubts = _in_doubt(self._centres(weights), variances)
        return weights, means, (means * (means + doubts * (1 - means))).sum(axis=2)

    def draw(self, regressions: Ints, rng: np.random.Generator) -> Floats:
        """Centres indexed `[draw, table, state, row]`, under regressions indexed `[draw, table]`."""
        chosen = np.arange(regressions.shape[1]), regressions
        normals = rng.normal(0, _WIDENING, (*regressions.shape, self._weights.shape[2], 1))
        return self._centres(self.moments[0][chosen] + (self._roots[chosen] @ normals)[..., 0])


def _in_doubt(centres: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The means of centres whose log-odds have these variances, and one over their Beta precisions."""
    doubts = variances * centres * (1 - centres)
    doubts /= 1 + doubts
    means = centres + doubts * (0.5 - centres)
    means /= means.sum(axis=2, keepdims=True)
    return means, doubts
