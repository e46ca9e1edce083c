"""Rewards tallied by arm, for the agents that have no model."""

import math

import numpy as np

from causal_gym import CausalGymError
from causal_gym._support.arrays import TIE_TOLERANCE, Floats, Ints


class ArmMeans:
    """The pulls and the total reward of each arm. Rewards lie from 0 to 1, unless they are `unbounded`.

    Args:
        n_arms: The number of arms.
        unbounded: Take any finite rewards, and keep their variances too.

    Attributes:
        squares: For unbounded rewards, each arm's sum of squared distances from its mean.
    """

    unbounded = False

    def __init__(self, n_arms: int, *, unbounded: bool = False) -> None:
        self.unbounded, self.squares = unbounded, np.zeros(n_arms * unbounded)
        self.pulls = np.zeros(n_arms)
        self.totals = np.zeros(n_arms)

    def add(self, arm: int, reward: float) -> None:
        """Count one pull.

        Args:
            arm: The index of the arm that was pulled.
            reward: What it paid.
        """
        if self.unbounded:
            if not math.isfinite(reward):
                raise CausalGymError(f"A reward must be a finite number, not {reward!r}.")
            if pulls := self.pulls[arm]:
                self.squares[arm] += (reward - self.totals[arm] / pulls) ** 2 * pulls / (pulls + 1)
        elif not 0 <= reward <= 1:
            raise CausalGymError(f"A reward must lie between 0 and 1, not {reward!r}.")
        self.pulls[arm] += 1
        self.totals[arm] += reward

    def part(self, arms: slice) -> "ArmMeans":
        """A view of some of the arms.

        Args:
            arms: The arms to keep, as a slice.
        """
        part = object.__new__(ArmMeans)
        part.unbounded, part.pulls, part.totals = self.unbounded, self.pulls[arms], self.totals[arms]
        if self.unbounded:
            part.squares = self.squares[arms]
        return part

    def means(self, among: Ints | None = None) -> Floats:
        """Empirical means, with -1 for an arm never pulled and -2 for one outside `among`.

        For unbounded rewards those two are the lowest float and minus infinity.

        Args:
            among: The indices of the arms that may be chosen. By default all may.
        """
        means = np.where(self.pulls > 0, self.totals / np.maximum(self.pulls, 1), self._untried)
        if among is None:
            return means
        restricted = np.full(len(means), -np.inf if self.unbounded else -2.0)
        restricted[among] = means[among]
        return restricted

    def posterior_means(self, group_size: int | None = None) -> Floats:
        """Means under a flat prior, with -1 for an arm never pulled.

        Agents that pull unevenly recommend by these, so that one lucky pull does not beat a long record.
        Unbounded rewards are drawn towards the mean of all pulls, or of those in their run of `group_size`
        arms.

        Args:
            group_size: The number of arms in one context. By default all arms are one group.
        """
        prior: Floats | int = 1
        if self.unbounded:
            size = group_size or len(self.pulls)
            totals, pulls = (own.reshape(-1, size).sum(axis=1) for own in (self.totals, self.pulls))
            prior = np.repeat(2 * totals / np.maximum(pulls, 1), size)
        return np.where(self.pulls > 0, (self.totals + prior) / (self.pulls + 2), self._untried)

    @property
    def _untried(self) -> float:
        return float(np.finfo(float).min) if self.unbounded else -1.0

    def variances(self) -> Floats:
        """For unbounded rewards, each arm's sample variance, or the pooled one if that is larger."""
        freedom = np.maximum(self.pulls - 1, 0)
        return np.maximum(
            self.squares / np.maximum(freedom, 1), max(self.squares.sum() / max(freedom.sum(), 1), 1e-300)
        )

    def best(self, arms: Ints, count: int, rng: np.random.Generator) -> Ints:
        """The `count` of `arms` with the highest means, ties broken at random.

        Args:
            arms: The indices of the arms to choose from.
            count: How many to keep.
            rng: The NumPy generator to draw with.
        """
        shuffled = rng.permutation(arms)
        return shuffled[np.argsort(-self.means()[shuffled], kind="stable")[:count]]


def random_argmax(values: Floats, rng: np.random.Generator) -> int:
    """The index of a largest value, with ties broken at random.

    Args:
        values: A vector of numbers.
        rng: The NumPy generator to draw with.
    """
    best = np.flatnonzero(values >= values.max() - TIE_TOLERANCE)
    return int(best[0] if len(best) == 1 else best[rng.integers(len(best))])


def systematic_sample(shares: Floats, size: int, rng: np.random.Generator) -> list[int]:
    """A list of pulls that is as close to the arms' shares as whole numbers allow (systematic sampling).

    Args:
        shares: A weight for each arm. They need not sum to one.
        size: The number of pulls.
        rng: The NumPy generator to draw with.
    """
    bounds = shares.cumsum()
    tickets = (np.arange(size) + rng.random()) * bounds[-1] / max(size, 1)
    arms: list[int] = bounds.searchsorted(tickets, side="right").tolist()
    return arms
