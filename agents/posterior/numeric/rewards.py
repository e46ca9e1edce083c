"""The posterior over the arms' rewards, where some nodes are numeric.

    tables ~ the posterior of `tables`
    m(arm) = the arm's exact reward under those tables
    reward(arm) = m(arm), and with a chance s a normal random effect of deviation t, less the arm's cost

The arms' own trials weigh a grid of s and t against the graph being right. The graph is not mended. Once the
trials contradict it, every arm has a random effect.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import MISSING, Trials

from ..batches import batches_of
from ..candidates import Candidates
from ..graphs.faults import Fault
from ..rewards import CONTRADICTED
from ..settings import PosteriorSettings
from .faults import residual_faults
from .tables import MixedTables, NumericModel

_SHARES, _DEVIATIONS = (
    np.array([0.05, 1.0]),
    np.array([0.03, 0.1, 0.3, 1.0]),
)  # the latter in those of a trial
_WORTH_ALLOWING = 0.25  # the chance of random effects, below which the graph is taken as right
_FLOATS_A_BATCH, _DRAWS = 2**22, 64


class NumericPosterior:
    """What the trials say of the arms' rewards at one moment. It has the attributes of a `Posterior` that
    policies and reports use, in the units of `candidates.scale`, where the payoffs seen run from 0 to 1.

    Attributes:
        noises: The variance of one trial of each arm.
        graph_mean: Each arm's mean payoff by the graph alone.
        misfits: The log e-value of each arm's own trials against that.
        extrapolated: The nodes that some arm sets far from every value that was seen, each with that level.
        n_missing: The number of missing cells of each node that bears on the reward.
    """

    if_allocated, n_unchecked = None, 0
    mended: tuple[Fault, ...] = ()

    def __init__(
        self,
        model: NumericModel,
        candidates: Candidates,
        log: TrialLog,
        settings: PosteriorSettings,
        seed: int,
        *,
        quick: bool,
        design_effect: float,
    ) -> None:
        (trials, arms), graph, n_arms = log.counting(), model.indexed.graph, len(model.indexed.arms)
        self.candidates, self.settings, self.n_trials = candidates.seeing(trials), settings, len(log)
        self.model, self._seed, self._design_effect = model, [seed, len(log)], design_effect
        scale, usable = self.candidates.scale, model.usable(trials)
        batches = (
            np.zeros(len(usable), np.int64)
            if log.is_episode or not len(usable)
            else batches_of(graph, trials)[0]
        )
        self.tables = MixedTables(graph, model.known, usable, model.nodes, batches, settings)
        self.costs, self.graph_mean = (
            scale.costs,
            scale.scaled(model.inference.rewards(self.tables.mean[None])[0]),
        )
        self.n_missing = (trials.weights @ (trials.states == MISSING)) * np.isin(
            np.arange(len(graph.nodes)), model.nodes
        )
        self.faults = [] if quick or not len(usable) else residual_faults(graph, usable, self.tables)
        self.extrapolated = _extrapolated(model, trials)
        waiting = log.arms_of(pending := log.pending)
        self.pending = (
            np.bincount(waiting[waiting != NO_ARM], pending.weights[waiting != NO_ARM], n_arms) * 1.0
        )

        is_own = (arms != NO_ARM) & (trials.states[:, model.indexed.target] != MISSING)
        payoffs, counts, arms = (
            scale.payoffs(trials[is_own], arms[is_own]),
            trials.weights[is_own] * 1.0,
            arms[is_own],
        )
        self.pulls, self.wins = (np.bincount(arms, own, n_arms) * 1.0 for own in (counts, counts * payoffs))
        self.seen_wins, self.exposures = self.wins, self.pulls
        self.own_means = self.wins / np.maximum(self.pulls, 1)
        squares = np.bincount(arms, counts * (payoffs - self.own_means[arms]) ** 2, n_arms)
        overall = (
            float(np.average((payoffs - np.average(payoffs, weights=counts)) ** 2, weights=counts))
            if len(counts)
            else 0.0
        )
        self._variance, free = overall or 0.25, np.maximum(self.pulls - 1, 0)
        pooled = (squares.sum() + self._variance) / (free.sum() + 1)
        self.noises = np.maximum((squares + 3 * pooled) / (free + 3), pooled)
        # The model allows for batches, and an arm's pooled mean does not.
        self._weigh_effects(self.pulls / design_effect * (len(np.unique(batches)) < 2))

    def _weigh_effects(self, sizes: Floats) -> None:
        errors = sizes / self.noises  # the precision of each own mean
        ratios = np.multiply.outer(_DEVIATIONS**2 * self._variance, errors)
        self._shrinkages = ratios / (1 + ratios)
        factors = (self._shrinkages * errors * (self.own_means - self.graph_mean) ** 2 - np.log1p(ratios)) / 2
        self.misfits = np.logaddexp.reduce(factors, axis=0) - math.log(
            len(factors) * max(int(np.count_nonzero(sizes)), 1)
        )
        with np.errstate(divide="ignore"):
            odds = np.log(_SHARES)[:, None, None] + factors
            mixed = np.logaddexp(np.log1p(-_SHARES)[:, None, None], odds)
        self._affected, fits = np.exp(odds - mixed), mixed.sum(axis=2)
        if any(own.log_e_value >= CONTRADICTED for own in self.faults):
            fits[:-1], fits[-1, 0], chance = -np.inf, -np.inf, 1.0
        else:
            log_odds = np.logaddexp.reduce(fits, axis=None) + math.log(self.settings.effects_odds / fits.size)
            chance = 0.5 + 0.5 * math.tanh(log_odds / 2)
        is_allowed = chance >= _WORTH_ALLOWING and self.settings.learned
        self._chances = np.exp(fits - np.logaddexp.reduce(fits, axis=None)) * chance * is_allowed

    @property
    def trusts_graph(self) -> bool:
        """Whether the graph alone gives the rewards."""
        return not self._chances.any()

    @cached_property
    def mean(self) -> Floats:
        """Each arm's mean reward."""
        pull = (self._chances[..., None] * self._affected * self._shrinkages).sum(axis=(0, 1))
        return np.asarray(self.graph_mean + pull * (self.own_means - self.graph_mean) - self.costs)

    def _drawn(self, count: int, rng: np.random.Generator) -> Floats:
        return self.candidates.scale.scaled(self.model.inference.rewards(self.tables.draw(count, rng)))

    @cached_property
    def sample(self) -> tuple[None, Floats]:
        """As for a `Posterior`, but with no tables: a few draws of the arms' payoffs by the graph."""
        return None, self._drawn(_DRAWS, np.random.default_rng([*self._seed, 1]))

    def with_own_trials(self, rewards: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the arms' rewards from draws of the graph's, both indexed `[draw, arm]`."""
        if self.trusts_graph:
            return rewards - self.costs
        picks = self._chances.cumsum().searchsorted(rng.random(len(rewards)))
        shares, sizes = np.divmod(np.minimum(picks, self._chances.size - 1), len(_DEVIATIONS))
        is_affected = (rng.random(rewards.shape) < self._affected[shares, sizes]) & (
            picks < self._chances.size
        )[:, None]
        pull, deviations = self._shrinkages[sizes], _DEVIATIONS[sizes, None] * math.sqrt(self._variance)
        effects = pull * (self.own_means - rewards) + deviations * np.sqrt(1 - pull) * rng.standard_normal(
            rewards.shape
        )
        return np.asarray(rewards + is_affected * effects - self.costs)

    def reward_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of draws of the arms' rewards, indexed `[draw, arm]`."""
        batch = max(1, _FLOATS_A_BATCH // max(self.tables.floats_a_draw, len(self.mean)))
        for first in range(0, count, batch):
            drawn = self.with_own_trials(self._drawn(min(batch, count - first), rng), rng)
            drawn = self.mean + (drawn - self.mean) * math.sqrt(self._design_effect)
            yield drawn if self.candidates.scale.is_numeric else drawn.clip(-self.costs, 1 - self.costs)


def _extrapolated(model: NumericModel, trials: Trials) -> list[tuple[int, float]]:
    graph, found = model.indexed.graph, list[tuple[int, float]]()
    for node in model.inference.nodes[:-1]:
        seen = np.asarray(trials.values)[trials.states[:, node] != MISSING, node]
        levels = [
            graph.states[node][code]
            for code in np.unique(model.indexed.arms.setting(node)[1])
            if code < graph.n_states[node]
        ]
        found += [
            (node, own)
            for own in levels
            if len(seen) and abs(own - seen).min() > seen.std() and not seen.min() < own < seen.max()
        ]
    return found
