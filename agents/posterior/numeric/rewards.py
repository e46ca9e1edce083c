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
from causal_gym.trials.log import TrialLog
from causal_gym.trials.records import MISSING, Trials

from ..candidates import Candidates
from ..own_means import OwnMeansPosterior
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


class NumericPosterior(OwnMeansPosterior):
    """That posterior. With `quick` the graph is not checked."""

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
        super().__init__(candidates, log, settings, seed, design_effect)
        self.model, graph, trials = model, model.indexed.graph, log.counting()[0]
        usable = model.usable(trials)
        self.tables = MixedTables(graph, model.known, usable, model.nodes, self.batches, settings)
        self.graph_mean = self.candidates.scale.scaled(model.inference.rewards(self.tables.mean[None])[0])
        bears = np.isin(np.arange(len(graph.nodes)), model.nodes)
        self.n_missing, self.pooled = (
            (trials.weights @ (trials.states == MISSING)) * bears,
            self.tables.pooled,
        )
        self.faults = [] if quick or not len(usable) else residual_faults(graph, usable, self.tables)
        self.extrapolated = _extrapolated(model, trials)
        # The model allows for batches, and an arm's pooled mean does not.
        self._weigh_effects(self.pulls / design_effect * (len(np.unique(self.batches)) < 2))

    def _weigh_effects(self, sizes: Floats) -> None:
        errors = sizes / self.noises  # the precision of each own mean
        ratios = np.multiply.outer(_DEVIATIONS**2 * self.variance, errors)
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
        self.trusts_graph = not self._chances.any()

    def _mean_payoffs(self) -> Floats:
        pull = (self._chances[..., None] * self._affected * self._shrinkages).sum(axis=(0, 1))
        return np.asarray(self.graph_mean + pull * (self.own_means - self.graph_mean))

    def _drawn(self, count: int, rng: np.random.Generator) -> Floats:
        return self.candidates.scale.scaled(self.model.inference.rewards(self.tables.draw(count, rng)))

    @cached_property
    def _sample(self) -> Floats:
        return self._drawn(_DRAWS, np.random.default_rng([*self._seed, 1]))

    def planning_draws(self, rng: np.random.Generator) -> Floats:
        """A few draws of the arms' rewards, indexed `[draw, arm]`."""
        return self._with_own_trials(self._sample, rng)

    def _with_own_trials(self, rewards: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the arms' rewards from draws of the graph's, both indexed `[draw, arm]`."""
        if self.trusts_graph:
            return rewards - self.costs
        picks = self._chances.cumsum().searchsorted(rng.random(len(rewards)))
        shares, sizes = np.divmod(np.minimum(picks, self._chances.size - 1), len(_DEVIATIONS))
        is_affected = (rng.random(rewards.shape) < self._affected[shares, sizes]) & (
            picks < self._chances.size
        )[:, None]
        pull, deviations = self._shrinkages[sizes], _DEVIATIONS[sizes, None] * math.sqrt(self.variance)
        effects = pull * (self.own_means - rewards) + deviations * np.sqrt(1 - pull) * rng.standard_normal(
            rewards.shape
        )
        return np.asarray(rewards + is_affected * effects - self.costs)

    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        batch = max(1, _FLOATS_A_BATCH // max(self.tables.floats_a_draw, len(self.mean)))
        for first in range(0, count, batch):
            yield self._with_own_trials(self._drawn(min(batch, count - first), rng), rng)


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
