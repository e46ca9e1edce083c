"""What every structure shares: a row is Dirichlet(strength * centre), and the structure gives the centres.

Its counts are then Dirichlet-multinomial (Mosimann 1962), and its posterior is Dirichlet(strength * centre +
counts). An infinite strength makes a row equal its centre. A tiny one makes it deterministic, with the centre
as the chance of each outcome.
"""

import math

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.compiling import inner
from causal_gym._support.vectors import LANES, load, n_at_most, repeated, store

_FEW = 8  # counts up to which a product is quicker than log-gamma
_FEWEST_STICKS, _STUB = 16, 0.05


@inner
def total(values: Floats) -> float:
    """The sum of a vector. It compiles far sooner than NumPy's."""
    result = 0.0
    for value in values:
        result += value
    return result


@inner
def _log_rising(start: float, count: float) -> float:
    """ln(start (start + 1) ... (start + count - 1))."""
    if count > _FEW:
        return math.lgamma(start + count) - math.lgamma(start)
    product = 1.0
    for step in range(int(count)):
        product *= start + step
    return math.log(product)


@inner
def row_log_likelihood(counts: Floats, centre: Floats, strength: float) -> float:
    """The log-probability of one row's outcomes, in a given order: the Dirichlet-multinomial's."""
    fit, seen = 0.0, total(counts)
    as_centre = seen == 1 or math.isinf(strength)
    for state in range(len(counts)):
        if counts[state]:
            chance = max(centre[state], 1e-30)
            fit += (
                counts[state] * math.log(chance)
                if as_centre
                else _log_rising(strength * chance, counts[state])
            )
    return fit if as_centre else fit - _log_rising(strength, seen)


@inner
def effective_share(seen: float, strength: float) -> float:
    """What one of a row's trials is worth for learning its centre: 1 over the design effect (Kish 1965)."""
    return 1.0 if math.isinf(strength) else (strength + 1) / (strength + seen)


@inner
def add_moments(
    counts: Floats, centre: Floats, doubt: float, strength: float, weight: float, mean: Floats
) -> float:
    """Add `weight` times a row's posterior mean to `mean`, and return the same of its expected squared norm.

    `doubt` is 1 / (1 + the concentration of the centre's own posterior).
    """
    seen, squares = total(counts), 0.0
    from_centre = 1.0 if math.isinf(strength) else strength / (strength + seen)
    for state in range(len(counts)):
        chance = from_centre * centre[state] + counts[state] / (strength + seen)
        mean[state] += weight * chance
        squares += chance**2
    scatter = 1 / (strength + seen + 1)
    return weight * (squares + (1 - squares) * (scatter + (1 - scatter) * from_centre**2 * doubt))


@inner
def draw_dirichlet(parameters: Floats, rng: np.random.Generator, out: Floats) -> None:
    """Draw into `out`, which is not `parameters`."""
    weight = 0.0
    for state in range(len(out)):
        out[state] = rng.standard_gamma(parameters[state])
        weight += out[state]
    if weight > 1e-290:
        for state in range(len(out)):
            out[state] /= weight
        return
    # Every gamma has underflowed. The largest would have been each in proportion to its parameter.
    ticket = rng.random() * total(parameters)
    for state in range(len(out)):
        out[state] = 0 <= ticket < parameters[state]
        ticket -= parameters[state]


@inner
def _decay(time: float) -> float:
    """exp(-time). For short times it is Pade's approximant, right to seven digits and quicker."""
    if time > 0.5:
        return math.exp(-time)
    even, odd = 120 + 12 * time * time, time * (60 + time * time)
    return (even - odd) / (even + odd)


@inner
def _break_sticks(bounds: Floats, rng: np.random.Generator, out: Floats) -> None:
    """Draw a wide row with little weight by Sethuraman's (1994) construction, which needs few numbers.

    `bounds` are the cumulative parameters. The last `_STUB` is shared between one state and the mean, so
    that the covariance stays exact.
    """
    width = len(out)
    weight = bounds[width - 1]
    store(bounds, width - 1, repeated(math.inf), LANES)
    for first in range(0, width, LANES):
        store(out, first, repeated(0.0), width - first)
    rest, is_last, rate = 1.0, False, 1 / weight
    while not is_last:
        is_last = rest < _STUB
        share = 1 / math.sqrt(weight + 1) if is_last else 1 - _decay(rate * rng.standard_exponential())
        ticket, state = rng.random() * weight, 0
        for first in range(0, width, LANES):  # A binary search would be slower, for its branches.
            state += n_at_most(load(bounds, first), ticket)
        out[np.uint64(state)] += rest * share
        rest -= rest * share
    bounds[width - 1], rest, before = weight, rest / weight, 0.0
    for state in range(width):
        out[state] += rest * (bounds[state] - before)
        before = bounds[state]


@inner
def draw_row(
    counts: Floats, centre: Floats, strength: float, rng: np.random.Generator, scratch: Floats, out: Floats
) -> None:
    """Draw a row from its posterior, given its centre, which may be `out`. `scratch` is `LANES` longer."""
    if math.isinf(strength):
        for state in range(len(out)):
            out[state] = centre[state]
        return
    if 3 * strength + _FEWEST_STICKS < len(out):
        weight = 0.0
        for state in range(len(out)):
            scratch[state] = weight = weight + (strength * centre[state] + counts[state])
        if 3 * weight + _FEWEST_STICKS < len(out):
            _break_sticks(scratch, rng, out)
            return
    for state in range(len(out)):
        scratch[state] = strength * centre[state] + counts[state]
    draw_dirichlet(scratch[: len(out)], rng, out)
