"""The posterior over the arms' rewards.

tables ~ the posterior of `tables`, on the graph with its suspected faults mended
m(arm) = the arm's exact reward under those tables
reward(arm) = m(arm), with a random effect if the own trials ask for one, less the arm's cost
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym._support.threads import made_ahead
from causal_gym.problem import indexed_of

from ..models.counts import TableCounts
from .batches import BATCH
from .candidates import Candidates
from .graphs.faults import Fault, FaultKind
from .graphs.repair import Repaired
from .imputed_trials import ImputedTrials
from .random_effects import RandomEffects
from .tables.network import FittedTables, PooledTables

CONTRADICTED = math.log(40)  # Each of two kinds of e-value passes this with a chance of at most 2.5 %.
_FLOATS_A_BATCH, _ENTRIES_FOR_THREADS = 2**21, 2**14
_LIKELY = math.log(4)  # the log e-value from which setting a node seems to have side effects
_LEAST_NOISE = 0.01  # in the variance of a reward
_SUREST_UNTRIED = 20.0  # the most concentration that a contradicted graph gets for settings hardly tried


class GraphPosterior:
    """The posterior if one graph is right.

    Attributes:
        problem: The problem on that graph. Its arms have the declared problem's numbers.
        model: The counts, for the nodes that bear on the reward.
        tables: The posterior: its `mean`, the rows' `precisions`, and `draw(count, rng)`.
        mean: Each arm's mean reward.
    """

    def __init__(
        self,
        repaired: Repaired,
        trials: ImputedTrials,
        alike: "GraphPosterior | None" = None,
        *,
        keeps_centres: bool = False,
    ) -> None:
        self.mended = repaired.mended
        self.problem, self.model = repaired.problem, TableCounts(self, repaired.problem, confounded=True)
        nodes, districts = self.model.nodes, self.model.districts
        if districts:
            imputed_counts = trials.district_counts(districts, repaired.columns)
        else:
            imputed_counts = trials.counts(indexed_of(self.problem), repaired.columns, nodes)
        self.model.counts = sum(imputed_counts[1:], imputed_counts[0]) / len(imputed_counts)
        fitted = alike.tables if alike and isinstance(alike.tables, FittedTables) else None
        payoffs = {
            self.model.graph.index(name): term.payoff
            for term in indexed_of(self.problem).rewards.terms[:1]
            if (name := self.problem.nodes[term.node]) in self.model.graph
        }
        parts = [
            FittedTables(
                self.model, counts, nodes, trials.settings, fitted, payoffs, keeps_centres=keeps_centres
            )
            for counts in imputed_counts
        ]
        self.tables: FittedTables | PooledTables = (
            parts[0] if len(parts) == 1 else PooledTables(self.model, parts)
        )
        rewards = [self.model.inference.rewards(part.mean) for part in parts]
        self.mean = sum(rewards[1:], rewards[0]) / len(parts)

    def in_own_batches(self, trials: ImputedTrials) -> Floats:
        """Each arm's mean reward in the batches in which it was tried."""
        graph, (arms, batches, counts) = self.model.graph, trials.batches_tried()
        entries, shifts = graph.entries_of(graph.index(BATCH)), np.zeros(len(self.mean))
        pooled, step = self.model.inference.rewards(self.tables.mean), self._draws_at_once
        for first in range(0, trials.n_batches, step):
            tables = np.tile(self.tables.mean, (min(step, trials.n_batches - first), 1))
            tables[:, entries] = np.eye(len(tables), trials.n_batches, first)
            own = (first <= batches) & (batches < first + step)
            gaps = (self.model.inference.rewards(tables) - pooled)[batches[own] - first, arms[own]]
            shifts += np.bincount(arms[own], counts[own] * gaps, len(shifts))
        return np.asarray(self.mean + shifts / np.maximum(np.bincount(arms, counts, len(shifts)), 1))

    @property
    def _draws_at_once(self) -> int:
        return max(1, _FLOATS_A_BATCH // max(len(self.tables.mean), len(self.mean)))

    def reward_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of draws, indexed `[draw, arm]`."""
        batch = self._draws_at_once
        sizes = [min(batch, count - first) for first in range(0, count, batch)]
        if len(self.tables.mean) >= _ENTRIES_FOR_THREADS and len(sizes) > 1:
            drawn = made_ahead(partial(self.tables.draw, size, *rng.spawn(1)) for size in sizes)
        else:
            drawn = (self.tables.draw(size, rng) for size in sizes)
        return map(self.model.inference.rewards, drawn)


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the trials say of the arms' rewards at one moment. It never changes.

    Payoffs run from 0 to 1. The arms' rewards are net of their `costs`; all else is not.

    Attributes:
        trials: The trials, with their missing cells filled in.
        seed: Whole numbers that decide its draws.
        n_draws: The number of draws in `sample`.
        candidates: The arms that it is about.
        costs: Each arm's cost above that of the cheapest.
        graph: The posterior on the mended graph.
        faults: The suspected faults of the declared graph.
        bearing_faults: Those that bear on the reward, apart from drift.
        drifts: The nodes that bear on the reward and change between batches, as faults.
        n_unchecked: The number of nodes that there was no time to check.
        mended: The faults that it allows for, apart from drift. They may be too uncertain to be listed.
        pulls: The number of each arm's own trials.
        wins: Their total reward, corrected for trials whose target is missing.
        seen_wins: The same without that correction.
        pending: The number of each arm's experiments that still run.
        rarest_states: A number for the rarest state that each arm forces.
        exposures: The number of trials in which that state held, forced or not.
        exposure_wins: Their total reward.
        design_effect: How many trials are worth one independent trial. Draws are widened to match.
        if_allocated: The other reading, if some nodes that seem to be effects of the arm may have decided it.
            The mean and the draws then give each reading a chance of one half.
    """

    trials: ImputedTrials
    graph: GraphPosterior
    faults: list[Fault]
    mended: list[Fault]
    bearing_faults: list[Fault]
    drifts: list[Fault]
    n_unchecked: int
    pulls: Floats
    seen_wins: Floats
    wins: Floats
    rarest_states: Ints
    exposures: Floats
    exposure_wins: Floats
    seed: list[int]
    n_draws: int
    design_effect: float
    candidates: Candidates
    costs: Floats
    pending: Floats
    if_allocated: "Posterior | None" = None

    @property
    def n_trials(self) -> int:
        """The number of trials that are done."""
        return self.seed[-1]

    @cached_property
    def declared(self) -> GraphPosterior:
        """The posterior on the declared graph, with drift allowed for."""
        declared = self.candidates.repairs.mend(self.drifts * self.trials.settings.learned, 0)
        return (
            self.graph
            if self.graph.problem is declared.problem
            else GraphPosterior(declared, self.trials, self.graph)
        )

    @cached_property
    def sample(self) -> tuple[Floats, Floats]:
        """A few draws of the mended graph's flat tables, and the arms' rewards under them."""
        tables = self.graph.tables.draw(self.n_draws, np.random.default_rng([*self.seed, 1]))
        return tables, self.graph.model.inference.rewards(tables)

    def _effects_around(self, graph: GraphPosterior, draws: Floats) -> RandomEffects:
        settings, variance = self.trials.settings, ((draws - graph.mean) ** 2).mean(axis=0)
        likely = {fault.kind for fault in self.bearing_faults if fault.log_e_value >= _LIKELY}
        # More edges seldom capture all that setting a node does.
        odds = (
            settings.effects_odds_if_side_effects
            if FaultKind.INTERVENTION in likely
            else settings.effects_odds
        )
        pulls, wins = self._standardised_trials(graph)
        return RandomEffects(pulls, wins, graph.mean, variance, odds, settings.effect_concentrations)

    def pooled_drifts(self, graph: GraphPosterior) -> list[Fault]:
        """The clear drifts that a graph does not allow for.

        Args:
            graph: This posterior's `graph`, or its `declared` one.
        """
        clear = [own for own in self.drifts if own.log_e_value >= CONTRADICTED]
        return [own for own in clear if (own.node, own.other) not in graph.mended]

    def _standardised_trials(self, graph: GraphPosterior) -> tuple[Floats, Floats]:
        """Each arm's own trials and wins, less what a graph puts down to the batches that it was tried in.

        There are none if the graph cannot say that.
        """
        if self.pooled_drifts(graph):
            return np.zeros(len(self.pulls)), np.zeros(len(self.pulls))
        if BATCH not in graph.model.graph or not any(
            (own.node, own.other) in graph.mended for own in self.drifts
        ):
            return self.pulls, self.wins
        there, mean = graph.in_own_batches(self.trials), graph.mean
        worth = np.minimum((mean * (1 - mean) + 1e-12) / (there * (1 - there) + 1e-12), 1)
        return self.pulls * worth, (self.wins + self.pulls * (mean - there)).clip(0, self.pulls) * worth

    @cached_property
    def effects(self) -> RandomEffects:
        """The arms' own trials against the mended graph."""
        return self._effects_around(self.graph, self.sample[1])

    @cached_property
    def declared_effects(self) -> RandomEffects:
        """The same against the declared graph."""
        if self.declared is self.graph:
            return self.effects
        draws = self.declared.reward_draws(self.n_draws, np.random.default_rng([*self.seed, 2]))
        return self._effects_around(self.declared, np.concatenate(list(draws)))

    @cached_property
    def _untested(self) -> Bools:
        """Once the graph is contradicted, the arms with a setting that has hardly been tried."""
        indexed = indexed_of(self.candidates.repairs.declared.problem)
        untested = np.zeros(len(self.pulls), np.bool_)
        strongest = max(
            [self.effects.log_bayes_factor, *(fault.log_e_value for fault in self.bearing_faults)]
        )
        if strongest >= CONTRADICTED:
            for node, width in enumerate(indexed.graph.n_states):
                owners, codes = indexed.arms.setting(node)
                tried = self.trials.settings_tried(node)
                untested[owners[tried[np.minimum(codes, width)] < self.trials.settings.well_tried]] = True
        return untested

    def _untested_parameters(self, rewards: Floats) -> tuple[Floats, Floats]:
        concentration = min(self.declared_effects.typical_concentration(), _SUREST_UNTRIED)
        return self.effects.parameters(rewards[..., self._untested], concentration, self._untested)

    @property
    def trusts_graph(self) -> bool:
        """Whether the mended graph alone gives the rewards."""
        return not self.trials.settings.learned or not (self.effects.chances.any() or self._untested.any())

    @cached_property
    def mean(self) -> Floats:
        """Each arm's mean reward."""
        return (
            (self.mean_if_caused + self.if_allocated.mean) / 2 if self.if_allocated else self.mean_if_caused
        )

    @cached_property
    def mean_if_caused(self) -> Floats:
        """The same without the other reading."""
        if self.trusts_graph:
            return self.graph.mean - self.costs
        mean = self.effects.mean(self.graph.mean)
        if self._untested.any():
            first, second = self._untested_parameters(self.graph.mean)
            mean[self._untested] = first / (first + second)
        return mean - self.costs

    @cached_property
    def noises(self) -> Floats:
        """The most variance that one trial of each arm can have."""
        return (self.mean + self.costs) * (1 - self.mean - self.costs) + _LEAST_NOISE

    def with_own_trials(self, rewards: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the arms' rewards from draws of the mended graph's, both indexed `[draw, arm]`.

        Args:
            rewards: Draws of the arms' rewards by the graph alone.
            rng: The NumPy generator to draw with.
        """
        if self.trusts_graph:
            return rewards - self.costs
        drawn = self.effects.draw(rewards, rng).copy()
        if self._untested.any():
            drawn[:, self._untested] = rng.beta(*self._untested_parameters(rewards))
        return drawn - self.costs

    def planning_draws(self, rng: np.random.Generator) -> Floats:
        """A few draws of the arms' rewards, indexed `[draw, arm]`. They come from the tables of `sample`.

        Args:
            rng: The NumPy generator to draw with.
        """
        return self.with_own_trials(self.sample[1], rng)

    def reward_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of draws of the arms' rewards, indexed `[draw, arm]`.

        Args:
            count: The number of draws.
            rng: The NumPy generator to draw with.
        """
        n_others = int(rng.binomial(count, 0.5)) if self.if_allocated else 0
        if self.if_allocated:
            yield from self.if_allocated.reward_draws(n_others, rng)
        for rewards in self.graph.reward_draws(count - n_others, rng):
            drawn = self.with_own_trials(rewards, rng)
            if self.design_effect > 1:
                drawn = self.mean_if_caused + (drawn - self.mean_if_caused) * math.sqrt(self.design_effect)
                drawn = drawn.clip(-self.costs, 1 - self.costs)
            yield drawn


def posterior_of(
    trials: ImputedTrials,
    faults: list[Fault],
    seed: list[int],
    n_draws: int,
    design_effect: float = 1.0,
    n_unchecked: int = 0,
    earlier: Posterior | None = None,
) -> Posterior:
    """The posterior that allows for these faults. It keeps the regressions of an `earlier` one."""
    candidates, settings, trials = trials.candidates, trials.settings, trials.allowing_for(faults)
    repaired = (
        candidates.repairs.mend(faults, settings.most_repairs)
        if settings.learned
        else candidates.repairs.declared
    )
    n_nodes = len(candidates.repairs.declared.problem.nodes)
    bearing = repaired.columns[indexed_of(repaired.problem).rewarding_nodes()].tolist() if faults else ()
    drifts = [fault for fault in faults if fault.node in bearing and fault.kind is FaultKind.DRIFT]
    bearing_faults = [fault for fault in faults if fault.node in bearing and fault not in drifts]
    mended = [fault for fault in bearing_faults if (fault.node, fault.column(n_nodes)) in repaired.mended]
    graph = GraphPosterior(repaired, trials, earlier.graph if earlier else None, keeps_centres=True)
    return Posterior(
        trials, graph, faults, mended, bearing_faults, drifts,
        n_unchecked, *trials.own_trials(), *trials.rarest_states(), seed, n_draws, design_effect, candidates,
        candidates.scale.costs, trials.pending,
    )  # fmt: skip
