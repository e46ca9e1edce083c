"""The posterior over the arms' rewards, averaged over graphs.

    graph, tables ~ their posterior
    m(arm) = the arm's exact reward under those
    reward(arm) = m(arm), plus an effect of its settings that its own trials show, less the arm's cost

No graph that is searched need be right: a cause may be hidden, or a table too large to learn. So the effects
are always there. If every other node is always forced, a graph has nothing to add, and they are all there is.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Floats, Ints
from causal_gym.errors import amount
from causal_gym.problem import indexed_of
from causal_gym.trials.log import TrialLog
from causal_gym.trials.records import MISSING

from ...models.assumptions import refusal
from ..candidates import Candidates
from ..own_means import OwnMeansPosterior
from ..settings import PosteriorSettings
from .cases import ArmSettings, Coded, coded
from .effects import Effects, Levels, OwnMeans
from .structure import MOST_NODES, Structure

_MOST_ARMS, _MOST_LEVELS = 50_000, 20_000_000  # the latter times the arms
_CAREFUL, _DRAWS_A_GRAPH = 8, 2  # times as many graphs, outside an episode
_FLOATS_A_BATCH = 2**22
_MOST_BATCHES = 50
_ALTERNATIONS = 20  # between the arms' means and the batches' levels


class AveragedModel:
    """What a learner needs of a problem. Building one refuses, as `agent`, what it cannot average over.

    Attributes:
        uses_graphs: Whether any node but the target is ever left free.
    """

    def __init__(self, agent: object, problem: Problem) -> None:
        indexed = indexed_of(problem)
        graph, arms = indexed.graph, indexed.arms
        if reason := _obstacle(problem):
            raise refusal(agent, f"cannot average over graphs {reason}")
        self.arms, self.levels = ArmSettings(arms), Levels(arms)
        self.uses_graphs = len(arms.always_forced) < len(graph.nodes) - 1


def is_numeric_factorial(problem: Problem) -> bool:
    """Whether the nodes are a numeric target and several discrete parents, which every arm forces."""
    indexed = indexed_of(problem)
    graph, factors = indexed.graph, indexed.graph.parents[indexed.target]
    return (
        graph.numeric == {indexed.target}
        and len(graph.nodes) == len(factors) + 1 > 2
        and indexed.arms.always_forced == set(factors)
        and not _obstacle(problem)
    )


def _obstacle(problem: Problem) -> str | None:
    indexed = indexed_of(problem)
    graph, arms = indexed.graph, indexed.arms
    if len(graph.nodes) > MOST_NODES:
        return f"of {len(graph.nodes):,} nodes. The limit is {MOST_NODES}."
    if len(arms) > _MOST_ARMS or len(arms) * sum(map(len, arms.codes_by_node().values())) > _MOST_LEVELS:
        return (
            f"for {amount(len(arms))} arms. The limit is {_MOST_ARMS:,}, or fewer if they have many settings."
        )
    if len(indexed.rewards.terms) > 1:
        return "where the states of several nodes pay."
    if problem.confounders or any(
        problem.parents[name] or problem.states[name] is float for name in problem.known
    ):
        return "with declared hidden causes, or with known tables other than those of discrete roots."
    for node, tables in arms.soft_tables.items():
        if node in graph.numeric or any(
            np.ptp(own.reshape(-1, graph.n_states[node]), axis=0).any() for own in tables
        ):
            return (
                f"if an arm gives {graph.nodes[node]!r} a new table or equation, and not just a distribution."
            )
    return None


class AveragedPosterior(OwnMeansPosterior):
    """That posterior. With `quick` it draws fewer graphs, which is enough for choosing pulls."""

    def __init__(
        self,
        model: AveragedModel,
        candidates: Candidates,
        log: TrialLog,
        settings: PosteriorSettings,
        seed: int,
        *,
        quick: bool,
        design_effect: float,
    ) -> None:
        super().__init__(candidates, log, settings, seed, design_effect)
        self._model, self._n_graphs = model, settings.graphs_a_round * (1 if quick else _CAREFUL)
        self._indexed = indexed = indexed_of(self.candidates.scale.problem)
        trials, self.is_factorial = log.counting()[0], not model.uses_graphs
        self.n_missing, self.misfits = (
            trials.weights @ (trials.states == MISSING),
            np.full(len(self.costs), -np.inf),
        )
        is_done, n_batches = trials.states[:, indexed.target] != MISSING, int(self.batches.max(initial=0)) + 1
        self.pooled = [indexed.target] * (model.uses_graphs and n_batches > _MOST_BATCHES)
        self._trials = trials[is_done]
        self._batches = self.batches[is_done] if 1 < n_batches <= _MOST_BATCHES and is_done.any() else None

        self._sample = np.full((1, len(self.costs)), (self.wins.sum() + 0.5) / (self.pulls.sum() + 1))
        self.graph_mean = self._sample[0]
        if model.uses_graphs and (self.n_trials or not quick):
            payoffs = np.array(
                list(self._graph_payoffs(_DRAWS_A_GRAPH * quick, np.random.default_rng([*self._seed, 1])))
            )
            self.graph_mean, self._sample = (
                payoffs[:, 0].mean(axis=0),
                payoffs[:, 1:].reshape(-1, len(self.costs)),
            )
        means = self.own_means
        if n_batches > 1 and self.pulls.any():
            means = _within_batches(*self._own_trials, len(means))
        self._effects = self._effects_around(self.graph_mean, means)
        self.noises = self._effects.noises

    @cached_property
    def _coded(self) -> Coded:
        return coded(self._indexed.graph, self._trials, self._batches)

    @cached_property
    def structure(self) -> Structure:
        """The posterior over graphs."""
        indexed, rng = self._indexed, np.random.default_rng([*self._seed, 2])
        known = {indexed.graph.index(name): own for name, own in self.candidates.problem.known.items()}
        roots = dict.fromkeys(indexed.arms.always_forced) | known
        return Structure(
            self._coded.cases, indexed.graph, roots, indexed.target, self.settings, self._n_graphs, rng
        )

    def _graph_payoffs(self, n_draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        indexed, data, payoff = self._indexed, self._coded, self._indexed.payoff
        if indexed.rewards.is_numeric:  # A range pays the mean of its trials.
            ranges, size = data.states[indexed.target], data.cases.sizes[indexed.target]
            weights, values = self._trials.weights, self.candidates.scale.payoffs(self._trials, ranges)
            payoff = np.bincount(ranges, weights * values, size) / np.maximum(
                np.bincount(ranges, weights, size), 1
            )
        return self.structure.payoffs(payoff, self._model.arms.among(data), n_draws, rng)

    def _effects_around(self, prediction: Floats, means: Floats) -> Effects:
        model, settings, pulls = self._model, self.settings, self.pulls
        if self._indexed.rewards.is_numeric or not np.isin(self._indexed.payoff, (0, 1)).all():
            variances = np.full(len(pulls), self.variance)
            own = OwnMeans(pulls, means, variances * self.noises / self.noises.min(), self.squares)
        else:
            variances = prediction * (1 - prediction)
            variances += variances.mean() / 4 + 1 / (self.n_trials + 4)
            smoothed = (self.wins + 2 * prediction) / (pulls + 2)
            own = OwnMeans(
                pulls, means, (pulls * smoothed * (1 - smoothed) + 4 * variances) / (pulls + 4), None
            )
        size = settings.effect_size_alone
        if model.uses_graphs:  # Few trials find only the strongest edges, which leaves more to the effects.
            size = min(
                settings.effect_size * math.sqrt(1 + settings.trials_to_learn / (self.n_trials + 1)), size
            )
        odd_odds = settings.odd_arms / len(pulls) * model.uses_graphs
        return Effects(model.levels, own, prediction, np.sqrt(variances), size, odd_odds)

    def _mean_payoffs(self) -> Floats:
        return self._effects.mean if self.candidates.scale.is_numeric else self._effects.mean.clip(0, 1)

    def planning_draws(self, rng: np.random.Generator) -> Floats:
        """A few draws of the arms' rewards, indexed `[draw, arm]`."""
        count = _DRAWS_A_GRAPH * self.settings.graphs_a_round
        if not len(self._sample):
            return np.concatenate(list(self._draws(count, rng)))
        return self._effects.draw(np.resize(self._sample, (count, len(self.costs))), rng) - self.costs

    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        most = max(_FLOATS_A_BATCH // len(self.costs), 1)
        for size in np.diff([*range(0, count, most), count]).tolist():
            predictions = np.resize(self.graph_mean, (size, len(self.costs)))
            if self._model.uses_graphs:
                drawn = [
                    own[1:] for own in islice(self._graph_payoffs(-(-size // self._n_graphs), rng), size)
                ]
                predictions = np.stack(drawn, axis=1).reshape(-1, len(self.costs))[:size]
            yield self._effects.draw(predictions, rng) - self.costs


def _within_batches(arms: Ints, batches: Ints, payoffs: Floats, counts: Floats, n_arms: int) -> Floats:
    """The arms' means, less a level for each batch. What either could explain is put down to the arms."""
    levels = np.zeros(batches.max() + 1)
    sizes, pulls = (
        np.maximum(np.bincount(own, counts, size), 1) for own, size in ((batches, 0), (arms, n_arms))
    )
    for _ in range(_ALTERNATIONS):
        means = np.bincount(arms, counts * (payoffs - levels[batches]), n_arms) / pulls
        levels = np.bincount(batches, counts * (payoffs - means[arms])) / sizes
    return np.asarray(means)
