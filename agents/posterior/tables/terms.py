"""The terms of a multinomial regression of a node on its parents.

    logit(row, state) = sum over terms of weight * feature[row] * contrast[state]
    weight ~ Normal(0, variance of its term)

A feature is the constant, or a contrast among one parent's states. Contrasts are cosines over the states'
ranks, and the *order* of a term counts their bends. Variances fall with the order, so ranked states get
smooth effects. Contrasts among states of one rank all have one order, so their labels do not matter.
"""

import math
from functools import lru_cache

import numpy as np

from causal_gym._support.arrays import Floats, Ints

from .kinds import REGRESSIONS

Ranks = tuple[int, ...]

MOST_STATES = 128  # of a node that has a regression
_BASE_DEVIATION = 2.0  # of each weight in the logits that all rows share
_ENOUGH_EFFECTS = 20  # terms, past which higher orders are left to the rows' scatter
_MOST_EFFECTS = 128  # past which the parents with the most states are, too


def contrasts_of(ranks: Ranks) -> tuple[Floats, Ints]:
    """Orthonormal contrasts among states, indexed `[state, contrast]`, and their orders."""
    n_ranks = max(ranks) + 1
    cosines = np.cos(np.pi * np.outer(np.add(ranks, 0.5), np.arange(n_ranks)) / n_ranks)
    return np.linalg.qr(cosines, "complete")[0][:, 1:], np.minimum(np.arange(len(ranks) - 1), n_ranks - 1)


class Terms:
    """The terms for parents and a node with these ranks. The first ones are the constant's.

    Attributes:
        features, contrasts: Each term's feature, and its contrast, indexed `[state, term]`.
        variances: Indexed `[regression, term]`.
        parents: Whether each term belongs to each parent, indexed `[term, parent]`.
        alike: Averages over the terms of one parent and order, indexed `[term, term]`.
        effects: Turns weights into an effect of each feature on each state's logit.
        early, late: Indexed `[feature, setting]`. A row's features are the sum of those of its early parents
            and of its late ones, so that a large table needs no array of rows by features.
    """

    def __init__(self, parents: tuple[Ranks, ...], own: Ranks) -> None:
        self.width, sizes = len(own), [len(ranks) for ranks in parents]
        contrasts, own_orders = contrasts_of(own)
        # A parent with more states than this can have no terms, unless they are ranked.
        bases = [contrasts_of(ranks) if len(ranks) <= 8 * _MOST_EFFECTS else None for ranks in parents]
        effects = _affordable(
            [
                (parent, feature, contrast, order)
                for parent, basis in enumerate(bases)
                if basis
                for (feature, contrast), order in np.ndenumerate(np.add.outer(basis[1], own_orders))
            ]
        )
        used = list(dict.fromkeys((parent, feature) for parent, feature, _, _ in effects))
        n_base = self.width - 1
        self.features = np.array([0] * n_base + [1 + used.index(effect[:2]) for effect in effects])
        self.contrasts = contrasts[:, [*range(n_base), *(effect[2] for effect in effects)]]
        owners, orders = (np.array([-1] * n_base + [effect[at] for effect in effects]) for at in (0, 3))
        self.parents = (owners[:, None] == np.unique(owners[n_base:])) * 1.0
        alike = (owners[:, None] == owners) & (orders[:, None] == orders)
        self.alike = alike / alike.sum(axis=0)

        # Together a parent's terms weigh its scale on each state.
        scales, decays, _ = np.array(REGRESSIONS).T[..., None]
        shares = decays ** (2 * orders)
        self.variances = scales**2 * n_base * shares / (shares @ (owners[:, None] == owners))
        self.variances[:, :n_base] = _BASE_DEVIATION**2

        self.of_feature = (self.features[:, None] == np.arange(len(used) + 1)) * 1.0
        self.effects = (self.contrasts.T[:, :, None] * self.of_feature[:, None]).reshape(len(owners), -1)
        self.feature_pairs = (self.features[:, None] * (len(used) + 1) + self.features).ravel()
        self.contrast_pairs = (self.contrasts[:, :, None] * self.contrasts[:, None]).reshape(self.width, -1)

        split = min(range(len(sizes) + 1), key=lambda at: math.prod(sizes[:at]) + math.prod(sizes[at:]))
        self.early, self.late = (
            np.zeros((len(used) + 1, math.prod(half))) for half in (sizes[:split], sizes[split:])
        )
        self.early[0] = 1
        for place, (parent, feature) in enumerate(used, 1):
            half, end = (self.early, split) if parent < split else (self.late, len(sizes))
            states = np.arange(half.shape[1]) // math.prod(sizes[parent + 1 : end]) % sizes[parent]
            half[place] = bases[parent][0][states, feature] * math.sqrt(sizes[parent])  # type: ignore[index]

    def features_of(self, rows: Ints) -> Floats:
        """The features of some rows, indexed `[feature, row]`."""
        early, late = np.divmod(rows, self.late.shape[1])
        features: Floats = self.early[:, early] + self.late[:, late]
        return features

    def effects_of(self, weights: Floats) -> Floats:
        """The effects under some weights, indexed `[..., state, feature]`."""
        return np.reshape(weights @ self.effects, (*weights.shape[:-1], self.width, -1))


def _affordable(effects: list[tuple[int, int, int, int]]) -> list[tuple[int, int, int, int]]:
    """The (parent, feature, contrast, order) that are kept. Those of one parent and order go together."""
    orders = sorted(int(effect[3]) for effect in effects)
    too_high = max(orders[_ENOUGH_EFFECTS], 1) if len(orders) > _ENOUGH_EFFECTS else math.inf
    effects = [effect for effect in effects if effect[3] < too_high]
    while len(effects) > _MOST_EFFECTS:
        sizes = np.bincount([effect[0] for effect in effects])
        largest = sizes.argmax()
        effects = [effect for effect in effects if effect[0] != largest]
    return effects


terms_of = lru_cache(maxsize=128)(Terms)
