"""The kinds of structure that a table may have, and their prior weights."""

import math

import numpy as np

EXACT, DETERMINISTIC = math.inf, 0.04  # strengths with which rows keep to their centres

# Each kind is (spread, strength, prior weight).
# Independent rows. The spread is a Dirichlet's concentration on each state, and the first is the flat prior.
_INDEPENDENT = [
    (1.0, EXACT, 0.14),
    (0.02, EXACT, 0.08),
    (0.12, EXACT, 0.06),
    (0.4, EXACT, 0.08),
    (3.0, EXACT, 0.05),
]
# Rows that share a centre if they agree on some of the parents. The spread is that of the centres.
_GROUPED = [
    (1.0, EXACT, 0.035),
    (0.1, EXACT, 0.02),
    (0.7, 25.0, 0.04),
    (0.7, 3.0, 0.06),
    (0.5, DETERMINISTIC, 0.05),
]
# Centres with additive log-odds. The spread is the deviation of a parent's effect.
_LOGISTIC = [
    (0.35, EXACT, 0.07),
    (0.6, 30.0, 0.07),
    (1.1, 200.0, 0.06),
    (1.1, 7.0, 0.07),
    (2.0, DETERMINISTIC, 0.06),
]
# Centres in which each parent brings one of two states about by itself, weakly or strongly.
_NOISY_OR = [(0.7, 300.0, 0.08), (3.0, 300.0, 0.04)]

_KINDS = _INDEPENDENT + _GROUPED + _LOGISTIC + _NOISY_OR
SPREADS, STRENGTHS, WEIGHTS = (np.array(column) for column in zip(*_KINDS, strict=True))
FLAT, FIRST_GROUPED, FIRST_ADDITIVE = 0, len(_INDEPENDENT), len(_INDEPENDENT + _GROUPED)
FIRST_NOISY_OR, N_KINDS = len(_KINDS) - len(_NOISY_OR), len(_KINDS)

# Nobody fills in a large table row by row, and the errors of many independent rows would cancel.
_ROWS_BY_HAND = 16


def plausibility(n_rows: int) -> list[float]:
    """How much the size of a table favours each kind."""
    return [1 / (1 + (n_rows / _ROWS_BY_HAND) ** 1.5)] * FIRST_GROUPED + [1.0] * (N_KINDS - FIRST_GROUPED)
