"""The min-max programme of Yabe et al., which spreads experiments over the arms."""

from dataclasses import dataclass

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.errors import CausalGymError

_MAX_ITERATIONS = 20_000
_LOWEST_LOG_WEIGHT = -60.0  # keeps every denominator positive


@dataclass(frozen=True, eq=False)
class Allocation:
    """A solution with its certificate: the optimum lies between `lower_bound` and `value`.

    Attributes:
        weights: The share of experiments for each arm (eta).
        value: The objective at `weights`.
        lower_bound: No weights reach a smaller objective.
    """

    weights: Floats
    value: float
    lower_bound: float

    @property
    def gap(self) -> float:
        """The most by which `value` can exceed the optimum, as a share of `value`."""
        return max(0.0, 1 - self.lower_bound / self.value) if self.value else 0.0


def solve_allocation(reach: Floats, offsets: Floats | None = None, tolerance: float = 0.01) -> Allocation:
    """Minimise over eta the largest over arms A of sum_r reach[A, r]^2 / ((eta @ reach)[r] + offsets[r]).

    This is a game between eta and an adversary's weights on A, solved by mirror prox (Nemirovski
    2004) with an adaptive step. It stops once the gap is within `tolerance`, or after 20,000 steps.

    Args:
        reach: The chance that each arm shows each row (beta).
        offsets: The paper's r. Without it the optimum is gamma*.
        tolerance: The gap to reach.
    """
    if not tolerance > 0:
        raise CausalGymError(f"tolerance must be positive, not {tolerance!r}.")
    n_arms = len(reach)
    if not reach.any():
        return Allocation(np.full(n_arms, 1 / n_arms), 0.0, 0.0)
    game = _Game(reach, np.zeros(reach.shape[1]) if offsets is None else offsets)
    point = np.full((2, n_arms), -np.log(n_arms))  # the logarithms of both players' weights
    slope, step = game.slope(point), 1 / n_arms**0.5
    for _ in range(_MAX_ITERATIONS):
        if game.best.gap <= tolerance:
            break
        trial = _moved(point, step * slope)
        trial_slope = game.slope(trial)
        after = _moved(point, step * trial_slope)
        # Nemirovski's condition for a step that is short enough.
        overshoot = step * np.vdot(trial_slope - slope, np.exp(after) - np.exp(trial))
        if overshoot <= _divergence(after, trial) + _divergence(trial, point) + 1e-15:
            point, slope, step = after, game.slope(after), step * 1.2
        else:
            step /= 2
    return game.best


class _Game:
    """Gives each player's direction of improvement, and keeps the best bounds met on the way."""

    def __init__(self, reach: Floats, offsets: Floats) -> None:
        peaks = reach.max(axis=0)
        used = peaks > 0
        # Columns are scaled to a peak of one, so that squares of tiny probabilities do not underflow.
        self.peaks, self.offsets = peaks[used], offsets[used] / peaks[used]
        self.reach = reach[:, used] / self.peaks
        self.squares = self.reach**2
        self.best = Allocation(np.full(len(reach), 1 / len(reach)), np.inf, 0.0)

    def slope(self, point: Floats) -> Floats:
        weights, adversary = np.exp(point)
        cover = weights @ self.reach + self.offsets
        costs = self.squares @ (self.peaks / cover)
        pressure = (adversary @ self.squares) * self.peaks / cover**2
        gains = self.reach @ pressure + self.offsets @ pressure
        # By Cauchy-Schwarz, no weights bring the adversary's mean cost below this.
        bound = max(self.best.lower_bound, float((adversary @ costs) ** 2 / gains.max()))
        if costs.max() < self.best.value:
            self.best = Allocation(weights / weights.sum(), float(costs.max()), bound)
        else:
            self.best = Allocation(self.best.weights, self.best.value, bound)
        return np.stack([gains, costs])


def _moved(point: Floats, move: Floats) -> Floats:
    moved = point + move
    moved = np.maximum(moved - moved.max(axis=1, keepdims=True), _LOWEST_LOG_WEIGHT)
    normal: Floats = moved - np.log(np.exp(moved).sum(axis=1, keepdims=True))
    return normal


def _divergence(point: Floats, origin: Floats) -> float:
    return float(np.vdot(np.exp(point), point - origin))
