"""The kinds of table that the posterior weighs, and their prior weights.

    row ~ Dirichlet(concentration + strength * centre(row))

A *component* is one such prior: a concentration on each state, or else a strength around the centres that one
*regression* on the parents gives. A *kind* of table is a mixture of components, from which each row picks its
own. So one odd row among many alike is an outlier, and is not shrunk away.
"""

from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats


class Regression(NamedTuple):
    """A prior over the parents' effects on the log-odds.

    Attributes:
        scale: The deviation of a parent's effect.
        decay: The factor by which that falls with each further bend across ranked states.
        strength: The scatter that the fit allows for, which bounds the weight of a row.
    """

    scale: float
    decay: float
    strength: float


class Component(NamedTuple):
    """A prior of one row."""

    concentration: float = 0.0
    strength: float = 0.0
    regression: int = 0


TIGHT, EXACT = 150.0, 1e7  # strengths. In a large table the first counts as the second.
REGRESSIONS = (
    Regression(1.0, 0.5, TIGHT),  # Only a few parents have this scale: see `SPARSE`.
    Regression(0.3, 0.6, TIGHT),
    Regression(0.9, 0.35, TIGHT),
    Regression(2.5, 0.35, TIGHT),
    Regression(1.4, 0.6, 4.0),
)
SPARSE = 0

_CERTAIN, _SHARP, _FLAT, _MILD, _UNIFORM = (Component(own) for own in (0.02, 0.2, 1.0, 3.0, 200.0))
_OUTLIERS = 0.05


def _mostly(component: Component) -> dict[Component, float]:
    return {component: 1 - _OUTLIERS, _FLAT: _OUTLIERS / 2, _CERTAIN: _OUTLIERS / 2}


def _around(regression: int, strength: float) -> Component:
    return Component(0.0, strength, regression)


# Each kind has its prior weight, and its shares of components.
_BY_HAND = [
    (0.14, {_FLAT: 1.0}),
    (0.08, {_CERTAIN: 0.97, _FLAT: 0.03}),
    (0.10, _mostly(_SHARP)),
    (0.05, _mostly(_MILD)),
]
# A fit to few cases leaves rows that are uniform or certain.
_FITTED = [
    (0.06, {_UNIFORM: 0.5, _CERTAIN: 0.35, _FLAT: 0.15}),
    (0.04, {_UNIFORM: 0.15, _CERTAIN: 0.35, _FLAT: 0.5}),
    (0.02, {_UNIFORM: 0.8, _CERTAIN: 0.17, _FLAT: 0.03}),
    (0.04, {_UNIFORM: 0.3, _around(4, 0.05): 0.35, _around(4, 4.0): 0.35}),
]
_REGULAR = [
    (0.06, {_around(0, TIGHT): 1.0}),
    (0.06, {_around(1, TIGHT): 1.0}),
    (0.04, _mostly(_around(1, 20.0))),
    (0.08, {_around(2, TIGHT): 1.0}),
    (0.05, _mostly(_around(2, 20.0))),
    (0.10, {_around(3, TIGHT): 1.0}),
    (0.10, _mostly(_around(4, 4.0))),
    (0.08, {_around(4, 0.05): 0.97, _FLAT: 0.03}),
    # One trial a row cannot show scatter, so every regression must have a kind with much of it.
    *((0.03, {_around(regression, 0.7): 1.0}) for regression in range(len(REGRESSIONS))),
]
_KINDS = _BY_HAND + _FITTED + _REGULAR
_COMPONENTS = list(dict.fromkeys(component for _, shares in _KINDS for component in shares))

FLAT = 0  # both the kind and the component
CONCENTRATIONS, STRENGTHS, REGRESSION_OF = (np.array(column) for column in zip(*_COMPONENTS, strict=True))
# Indexed [kind, member]. A kind with fewer members is filled up with shares of zero.
MEMBERS = np.array([[*map(_COMPONENTS.index, shares), FLAT, FLAT][:3] for _, shares in _KINDS])
SHARES = np.array([[*shares.values(), 0, 0][:3] for _, shares in _KINDS])
USES_REGRESSION = STRENGTHS[MEMBERS].any(axis=1)
KIND_REGRESSIONS = REGRESSION_OF[MEMBERS].max(axis=1)
WEIGHTS = np.array([weight for weight, _ in _KINDS])

_ROWS_BY_HAND, _ROWS_LEFT_UNSEEN = 16, 4


def prior_weights(n_rows: int, *, has_regression: bool) -> Floats:
    """The prior over the kinds, for a table of this size."""
    # Nobody fills in a large table row by row, and the errors of many independent rows would cancel.
    by_hand, fitted = 1 / (1 + (n_rows / _ROWS_BY_HAND) ** 1.5), max(1 - _ROWS_LEFT_UNSEEN / 2 / n_rows, 0)
    weights: Floats = WEIGHTS * np.repeat([by_hand, fitted, 1], [len(_BY_HAND), len(_FITTED), len(_REGULAR)])
    weights[USES_REGRESSION] *= has_regression
    weights /= weights.sum()
    return weights
