"""Structures in which the parents' effects on the centres add up, as log-odds or as hazards.

    logit(row, state) = sum over terms of weight * feature[row] * contrast[state]
    weight ~ Normal(0, deviation^2)

Laplace's approximation (Tierney and Kadane 1986) gives the weights' posterior and the marginal likelihood.
Features and contrasts are cosines over the order of the states, so a prior that favours the slowest ones says
that states are ranked.

A noisy OR raises the chance of the state that means "off" to a small power. Its minus logarithm, the
hazard, is then nearly linear in the weights wherever it is not near zero.

A *level* is the base or one state of one parent. `features` has a row for each level, and `levels` lists
those that hold in each row of the table, whose features are their sum.
"""

import math

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import allocating, inner
from causal_gym._support.vectors import LANES, load, multiply_add, repeated, store

from .scatter import add_moments, draw_row, effective_share, row_log_likelihood, total

MOST_TERMS = 5 * LANES
_BASE_DEVIATION = 1.8  # of each weight in the logits that all rows share
_MOST_BASE_TERMS = 12
_NEGLIGIBLE = 0.1  # of the largest effect's deviation
_MOST_STEPS, _SETTLED = 30, 0.1
_LONGEST_STEP = 1.0  # of a weight, since Newton's method overshoots where the likelihood is flat
_LARGEST_LOGIT = 300.0  # shared among the levels of a row, so that their product stays finite
_WIDENING = 1.15  # of the posterior, since no real table is quite additive and Laplace's tails are thin
_TOLERATED_MISFIT = 2.0  # nats by which draws may fit worse than foreseen
_POWER = 0.15  # of a noisy OR
FEATURE, CONTRAST, DEVIATION, OFF_STATE = range(4)  # the rows of an array of terms; the last is constant
LOGISTIC = -1  # as the off state


def _quadrature(size: int) -> Floats:
    """Opposite pairs of fixed points, with the covariance of a standard normal among each `size` axes."""
    rng = np.random.default_rng(0)
    blocks = [np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(0, MOST_TERMS, size)]
    half = np.hstack(blocks) * math.sqrt(size)
    return np.concatenate([half, -half])


_NORMALS = _quadrature(8)


def cosines(size: int) -> Floats:
    """Orthonormal contrasts among `size` states, indexed `[state, order - 1]`. The first is monotone."""
    orders = np.arange(1, min(size, MOST_TERMS))
    basis: Floats = np.cos(np.pi * np.outer(np.arange(size) + 0.5, orders) / size) * math.sqrt(2 / size)
    return basis


def levels_of(settings: Ints, sizes: tuple[int, ...]) -> tuple[Ints, Floats]:
    """`levels` and `features` for rows with these parents' states."""
    from scipy.linalg import block_diag

    firsts = np.cumsum([1, *sizes])[:-1]
    levels = np.column_stack([np.zeros(len(settings)), settings + firsts]).astype(np.int32)
    return levels, block_diag([[1.0]], *(cosines(size) * math.sqrt(size) for size in sizes))


def terms_of(
    sizes: tuple[int, ...], width: int, scale: float, decay: float, off: int = LOGISTIC
) -> Floats | None:
    """The terms for parents of these sizes, padded with zeros, or None if they are too many.

    Feature 0 is the constant, and each parent's cosines follow. A deviation falls by `decay` with each
    order of either cosine, and together a parent's terms weigh `scale` on each state.
    """
    n_contrasts = min(width, MOST_TERMS) - 1
    base = _BASE_DEVIATION if off == LOGISTIC else _BASE_DEVIATION + scale * len(sizes)
    found = [(0, contrast, base) for contrast in range(min(n_contrasts, _MOST_BASE_TERMS))]
    effects, first = [], 1
    for size in sizes:
        shares = decay ** np.add.outer(np.arange(min(size, MOST_TERMS) - 1), np.arange(n_contrasts))
        for (feature, contrast), share in np.ndenumerate(shares):
            if share >= _NEGLIGIBLE:
                deviation = scale * share * math.sqrt((width - 1) / (shares**2).sum())
                effects.append((-share, first + feature, contrast, deviation))
        first += len(shares)
    if sum(effect[0] == -1 for effect in effects) + len(found) > MOST_TERMS:
        return None
    found += [effect[1:] for effect in sorted(effects)[: MOST_TERMS - len(found)]]
    padded = np.pad(np.transpose(found), [(0, 0), (0, MOST_TERMS - len(found))])
    return np.vstack([padded, np.full(MOST_TERMS, off)])


@inner
def _count_terms(terms: Floats) -> int:
    count = 0
    for deviation in terms[DEVIATION]:
        count += deviation > 0
    return count


@allocating
def _level_odds(levels: Ints, features: Floats, contrasts: Floats, terms: Floats, weights: Floats) -> Floats:
    """The factor by which each level multiplies each state's odds, so that rows need no exponentials."""
    odds, largest = np.zeros((len(features), len(contrasts))), _LARGEST_LOGIT / levels.shape[1]
    for level in range(len(features)):
        for term in range(len(weights)):
            effect = weights[term] * features[level, np.uint32(terms[FEATURE, term])]
            if effect:  # Most terms belong to other parents.
                contrast = np.uint32(terms[CONTRAST, term])
                for state in range(len(contrasts)):
                    odds[level, state] += effect * contrasts[state, contrast]
        for state in range(len(contrasts)):
            odds[level, state] = math.exp(min(max(odds[level, state], -largest), largest))
    return odds


@inner
def _centre_at(levels: Ints, row: int, odds: Floats, off: int, out: Floats) -> float:
    """Write a row's centre. Returns the factor by which a noisy OR multiplies the slope of its log-odds."""
    weight = 0.0
    for state in range(len(out)):
        product = 1.0
        for place in range(levels.shape[1]):
            product *= odds[np.uint32(levels[row, place]), state]
        out[state] = product
        weight += product
    if off == LOGISTIC:
        for state in range(len(out)):
            out[state] /= weight
        return 1.0
    return _as_noisy_or(weight, off, out)


@inner
def _as_noisy_or(weight: float, off: int, out: Floats) -> float:
    logistic_on = out[1 - off] / weight
    out[1 - off] = max(-math.expm1(-_POWER * math.log1p(out[1 - off] / out[off])), 1e-300)
    out[off] = 1 - out[1 - off]
    return float(_POWER * logistic_on / out[1 - off])


@allocating
def _fill_centres(levels: Ints, odds: Floats, off: int, out: Floats) -> None:
    """Every row's centre. Its odds are the product of those of the early parents and of the late ones."""
    (n_rows, width), split, period = out.shape, levels.shape[1], 1
    while period**2 < n_rows:
        split -= 1
        period *= levels[n_rows - 1, split] - levels[0, split] + 1
    parts = np.empty((period + 1, width))  # the late parents' for each of their settings, and the early ones'
    for part in range(period + n_rows // period):
        is_late = part < period
        at, row = (part, part) if is_late else (period, (part - period) * period)
        for state in range(width):
            parts[at, state] = 1.0
        for place in range(split if is_late else 0, levels.shape[1] if is_late else split):
            for state in range(width):
                parts[at, state] *= odds[np.uint32(levels[row, place]), state]
        for late in range(0 if is_late else period):
            own, weight = np.uint64(row + late), 0.0
            if (
                width == 2 and off == LOGISTIC
            ):  # Most large tables are these, and loops would halve the speed.
                first, second = parts[at, 0] * parts[late, 0], parts[at, 1] * parts[late, 1]
                weight = 1 / (first + second)
                out[own, 0], out[own, 1] = first * weight, second * weight
                continue
            for state in range(width):
                out[own, state] = product = parts[at, state] * parts[late, state]
                weight += product
            if off != LOGISTIC:
                _as_noisy_or(weight, off, out[own])
                continue
            weight = 1 / weight
            for state in range(width):
                out[own, state] *= weight


@inner
def _solve_lower(matrix: Floats, vector: Floats) -> None:
    """Replace the leading lower triangle by its Cholesky factor L, and the vector by L^-1 times it."""
    for row in range(len(vector)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for between in range(column):
                rest -= matrix[row, between] * matrix[column, between]
            matrix[row, column] = math.sqrt(rest) if row == column else rest / matrix[column, column]
        for column in range(row):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@inner
def _solve_upper(factor: Floats, vector: Floats) -> None:
    """Replace the vector by L^-T times it."""
    for row in range(len(vector) - 1, -1, -1):
        vector[row] /= factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * vector[row]


@inner
def _add_row(
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    counts: Floats,
    centre: Floats,
    steepness: float,
    strength: float,
    scratch: Floats,
    slope: Floats,
    precision: Floats,
) -> None:
    """Add one row's part of the multinomial log-likelihood's gradient and negated Hessian."""
    n_terms, seen = len(slope), total(counts)
    share, own, means, values = effective_share(seen, strength), scratch[0], scratch[1], scratch[2]
    for term in range(n_terms):
        own[term] = means[term] = 0
        for level in levels:
            own[term] += steepness * features[level, np.uint32(terms[FEATURE, term])]
        for state in range(len(centre)):
            means[term] += centre[state] * contrasts[state, np.uint32(terms[CONTRAST, term])]
    for state in range(len(centre)):
        for term in range(n_terms):
            values[term] = own[term] * (contrasts[state, np.uint32(terms[CONTRAST, term])] - means[term])
            slope[term] += share * counts[state] * values[term]
        weight = share * seen * centre[state]
        if len(centre) == 2:  # The two states' values are in proportion, so the rarer one stands for both.
            if state != (centre[1] < centre[0]):
                continue
            weight /= centre[1 - state]
        for term in range(n_terms):
            scaled = repeated(weight * values[term])
            for other in range(0, term + 1, LANES):
                store(
                    precision[term],
                    other,
                    multiply_add(scaled, load(values, other), load(precision[term], other)),
                    LANES,
                )


@allocating
def fit_additive(
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    counts: Floats,
    seen: Ints,
    strength: float,
    mode: Floats,
    factor: Floats,
) -> float:
    """The log marginal likelihood. It writes the weights' mode and the Cholesky factor of their precision."""
    n_terms, deviations = _count_terms(terms), terms[DEVIATION]
    mode, step = mode[:n_terms], np.empty(n_terms)
    centre, scratch = np.empty(counts.shape[1]), np.zeros((3, MOST_TERMS))
    for term in range(n_terms):
        mode[term] = 0
    for _ in range(_MOST_STEPS):
        for term in range(n_terms):
            step[term] = -mode[term] / deviations[term] ** 2
            for other in range(MOST_TERMS):
                factor[term, other] = (term == other) / deviations[term] ** 2
        odds = _level_odds(levels, features, contrasts, terms, mode)
        for row in seen:
            steepness = _centre_at(levels, row, odds, int(terms[OFF_STATE, 0]), centre)
            _add_row(
                levels[row],
                features,
                contrasts,
                terms,
                counts[row],
                centre,
                steepness,
                strength,
                scratch,
                step,
                factor,
            )
        _solve_lower(factor, step)
        gain = _squared_norm(step) / 2
        _solve_upper(factor, step)
        damping = 1.0
        for term in range(n_terms):
            damping = min(damping, _LONGEST_STEP * max(1.0, deviations[term] / 2) / abs(step[term]))
        for term in range(n_terms):
            mode[term] += damping * step[term]
        if gain < _SETTLED:
            break
    log_marginal = 0.0
    for term in range(n_terms):
        log_marginal -= (mode[term] / deviations[term]) ** 2 / 2 + math.log(
            deviations[term] * factor[term, term]
        )
    fit = _log_likelihood(levels, features, contrasts, terms, counts, seen, strength, mode)
    if terms[OFF_STATE, 0] == LOGISTIC:
        return log_marginal + fit
    # Where its outcome is rare, a noisy OR's likelihood falls off far faster than Laplace's normal. Draws
    # would then contradict the counts, so it is judged by how they fit, as in the variational bound.
    drawn = 0.0
    for point in range(len(_NORMALS)):
        for term in range(n_terms):
            step[term] = _NORMALS[point, term]
        foreseen = _squared_norm(step) / 2
        _solve_upper(factor, step)
        for term in range(n_terms):
            foreseen -= (step[term] / deviations[term]) ** 2 / 2
            step[term] += mode[term]
        drawn += foreseen + _log_likelihood(levels, features, contrasts, terms, counts, seen, strength, step)
    return log_marginal + min(fit, drawn / len(_NORMALS) + _TOLERATED_MISFIT)


@allocating
def _log_likelihood(
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    counts: Floats,
    seen: Ints,
    strength: float,
    weights: Floats,
) -> float:
    odds = _level_odds(levels, features, contrasts, terms, weights)
    centre = np.empty(len(contrasts))
    fit = 0.0
    for row in seen:
        _centre_at(levels, row, odds, int(terms[OFF_STATE, 0]), centre)
        fit += row_log_likelihood(counts[row], centre, strength)
    return fit


@inner
def _squared_norm(vector: Floats) -> float:
    norm = 0.0
    for value in vector:
        norm += value**2
    return norm


@inner
def _to_posterior(mode: Floats, factor: Floats, normals: Floats) -> None:
    """Turn standard normals into weights from the posterior."""
    _solve_upper(factor, normals)
    for term in range(len(normals)):
        normals[term] = mode[term] + _WIDENING * normals[term]


@allocating
def add_additive_moments(
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    mode: Floats,
    factor: Floats,
    counts: Floats,
    strength: float,
    weight: float,
    mean: Floats,
    squares: Floats,
) -> None:
    """Add the weighted mean and expected squared norm of every row."""
    centres, weights = np.empty(counts.shape), np.empty(_count_terms(terms))
    for point in range(len(_NORMALS)):
        for term in range(len(weights)):
            weights[term] = _NORMALS[point, term]
        _to_posterior(mode, factor, weights)
        odds = _level_odds(levels, features, contrasts, terms, weights)
        _fill_centres(levels, odds, int(terms[OFF_STATE, 0]), centres)
        for row in range(len(counts)):
            squares[row] += add_moments(
                counts[row], centres[row], 0.0, strength, weight / len(_NORMALS), mean[row]
            )


@allocating
def draw_additive(
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    mode: Floats,
    factor: Floats,
    counts: Floats,
    strength: float,
    draws: Ints,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """Fill `out[draw]`, indexed `[row, state]`, for these draws."""
    scratch, weights = np.empty(counts.shape[1] + LANES), np.empty(_count_terms(terms))
    for draw in draws:
        for term in range(len(weights)):
            weights[term] = rng.standard_normal()
        _to_posterior(mode, factor, weights)
        table, odds = out[draw], _level_odds(levels, features, contrasts, terms, weights)
        _fill_centres(levels, odds, int(terms[OFF_STATE, 0]), table)
        for row in range(0 if math.isinf(strength) else len(counts)):
            draw_row(counts[row], table[row], strength, rng, scratch, table[row])
