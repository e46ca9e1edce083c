"""What the posteriors share that take each arm's own mean as normal around a model's prediction."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.problem import indexed_of
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import MISSING

from .batches import batches_of
from .candidates import Candidates
from .graphs.faults import Fault
from .settings import PosteriorSettings


class OwnMeansPosterior(ABC):
    """What the trials say of the arms' rewards at one moment. It has the attributes of a `Posterior` that
    policies and reports use, in the units of `candidates.scale`, where the payoffs run from 0 to 1.

    Attributes:
        variance: Of the payoffs of all arms' trials together.
        squares: Each arm's sum of squared distances from its own mean.
        noises: The variance of one trial of each arm.
        batches: A number for each trial's batch.
        graph_mean: Each arm's mean payoff by the graph alone.
        misfits: The log e-value of each arm's own trials against that.
        extrapolated: The nodes that some arm sets far from every value that was seen, each with that level.
        pooled: The nodes that may change between batches, which the model cannot allow for.
        is_factorial: Whether every node but the target is always forced, so that no graph is weighed.
        n_missing: The number of missing cells of each node that bears on the reward.
    """

    if_allocated, n_unchecked, trusts_graph, is_factorial = None, 0, True, False
    faults: Sequence[Fault] = ()
    mended: Sequence[Fault] = ()
    extrapolated: Sequence[tuple[int, float]] = ()
    pooled: Sequence[int] = ()
    graph_mean: Floats
    misfits: Floats
    n_missing: Ints

    def __init__(
        self,
        candidates: Candidates,
        log: TrialLog,
        settings: PosteriorSettings,
        seed: int,
        design_effect: float,
    ) -> None:
        (trials, arms), indexed = log.counting(), indexed_of(candidates.problem)
        self.candidates, self.settings, self.n_trials = candidates.seeing(trials), settings, len(log)
        self._seed, self._design_effect, n_arms = [seed, len(log)], design_effect, len(indexed.arms)
        self.costs = self.candidates.scale.costs
        is_single = log.is_episode or not len(trials)
        self.batches = np.zeros(len(trials), np.int64) if is_single else batches_of(indexed.graph, trials)[0]
        waiting = log.arms_of(pending := log.pending)

        def totals(arms: Ints, values: Any) -> Floats:
            return np.bincount(arms, values, n_arms).astype(np.float64)

        self.pending = totals(waiting[waiting != NO_ARM], pending.weights[waiting != NO_ARM])

        is_own = (arms != NO_ARM) & (trials.states[:, indexed.target] != MISSING)
        payoffs, counts = (
            self.candidates.scale.payoffs(trials[is_own], arms[is_own]),
            trials.weights[is_own] * 1.0,
        )
        arms = arms[is_own]
        self._own_trials = arms, self.batches[is_own], payoffs, counts
        self.pulls, self.wins = totals(arms, counts), totals(arms, counts * payoffs)
        self.seen_wins, self.exposures = self.wins, self.pulls
        self.own_means = self.wins / np.maximum(self.pulls, 1)
        self.squares = totals(arms, counts * (payoffs - self.own_means[arms]) ** 2)
        centre = self.wins.sum() / max(counts.sum(), 1)
        self.variance = float(counts @ (payoffs - centre) ** 2 / max(counts.sum(), 1)) or 0.25
        freedom = np.maximum(self.pulls - 1, 0)
        pooled = (self.squares.sum() + self.variance) / (freedom.sum() + 1)
        self.noises: Floats = np.maximum((self.squares + 3 * pooled) / (freedom + 3), pooled)

    @cached_property
    def mean(self) -> Floats:
        """Each arm's mean reward."""
        return self._mean_payoffs() - self.costs

    @abstractmethod
    def planning_draws(self, rng: np.random.Generator) -> Floats:
        """A few draws of the arms' rewards, indexed `[draw, arm]`."""

    def reward_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of draws of the arms' rewards, indexed `[draw, arm]`."""
        for drawn in self._draws(count, rng):
            widened = self.mean + (drawn - self.mean) * math.sqrt(self._design_effect)
            yield widened if self.candidates.scale.is_numeric else widened.clip(-self.costs, 1 - self.costs)

    @abstractmethod
    def _mean_payoffs(self) -> Floats: ...

    @abstractmethod
    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """`reward_draws`, if the trials were independent."""
