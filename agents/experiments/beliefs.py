"""What the trials say of the arms' rewards: through the graph, mended where need be, and arm by arm."""

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from causal_gym._support.arrays import Bools, Floats
from causal_gym._support.threads import made_ahead
from causal_gym.problem import indexed_of

from ..toolkit.counts import TableCounts
from ..toolkit.structures.network import FittedTables, PooledTables
from .faults import Fault
from .repair import Repaired
from .strays import Strays
from .tallies import Tallies

CONTRADICTED = math.log(40)  # Each of two kinds of e-value passes this with a chance of at most 2.5 %.
_FLOATS_A_BATCH, _ENTRIES_FOR_THREADS = 2**21, 2**14
# The odds that some arms stray from the mended graph. More edges seldom capture all that setting a node does.
_ODDS, _ODDS_IF_MISBEHAVING = 0.1, 5.0
_LIKELY = math.log(4)  # the evidence for that
_WELL_TRIED = 10  # trials of a setting, from which its side effects would have shown
_SUREST_UNTRIED = 20.0  # the most concentration that a contradicted graph gets for other settings


class GraphBeliefs:
    """The posterior if one graph is right.

    Attributes:
        problem: The problem on that graph. Its arms have the declared problem's numbers.
        model: The counts, for the nodes that bear on the reward.
        tables: The posterior: its `mean`, the rows' `precisions`, and `draw(count, rng)`.
        mean: Each arm's mean reward.
    """

    def __init__(
        self, repaired: Repaired, tallies: Tallies, *, learned: bool, alike: "GraphBeliefs | None" = None
    ) -> None:
        self.problem, self.model = repaired.problem, TableCounts(self, repaired.problem, confounded=True)
        nodes, districts = self.model.nodes, self.model.districts
        if districts:
            fillings = tallies.district_counts(districts, repaired.columns)
        else:
            fillings = tallies.counts(indexed_of(self.problem), repaired.columns, nodes)
        self.model.counts = sum(fillings[1:], fillings[0]) / len(fillings)
        fitted = alike.tables if alike and isinstance(alike.tables, FittedTables) else None
        parts = [
            FittedTables(self.model, counts, nodes, learned=learned, alike=fitted) for counts in fillings
        ]
        self.tables: FittedTables | PooledTables = (
            parts[0] if len(parts) == 1 else PooledTables(self.model, parts)
        )
        rewards = [self.model.inference.rewards(part.mean) for part in parts]
        self.mean = sum(rewards[1:], rewards[0]) / len(parts)

    def reward_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of draws, indexed `[draw, arm]`."""
        batch = max(1, _FLOATS_A_BATCH // max(len(self.tables.mean), len(self.mean)))
        sizes = [min(batch, count - first) for first in range(0, count, batch)]
        if len(self.tables.mean) >= _ENTRIES_FOR_THREADS and len(sizes) > 1:
            drawn = made_ahead(partial(self.tables.draw, size, *rng.spawn(1)) for size in sizes)
        else:
            drawn = (self.tables.draw(size, rng) for size in sizes)
        return map(self.model.inference.rewards, drawn)


class Beliefs:
    """The posterior over the arms' rewards at one moment. It depends on the trials, not on their order.

    Payoffs run from 0 to 1. The arms' rewards are net of their `costs`; all else is not.

    Attributes:
        scope: The arms that they are about.
        graph: The beliefs on the mended graph.
        mended: The faults that it allows for, which need not be certain enough to be listed.
        pulls: The number of each arm's own trials.
        wins: Their total reward, corrected for trials whose target is missing. `seen_wins` is not.
        pending: The number of each arm's experiments that still run.
        rarest_states: A number for the rarest state that each arm forces.
        exposures: The number of trials in which that state held, forced or not.
        exposure_wins: Their total reward.
        design_effect: How many trials are worth one independent trial. Draws are widened to match.
    """

    design_effect = 1.0

    def __init__(
        self,
        tallies: Tallies,
        faults: list[Fault],
        seed: list[int],
        n_draws: int,
        *,
        learned: bool,
        design_effect: float = 1.0,
    ) -> None:
        self.design_effect = design_effect
        self.scope, self.tallies, self.learned = tallies.scope, tallies, learned
        self._repairs = repairs = self.scope.repairs
        self.units, self.costs = self.scope.units, self.scope.units.costs
        self._seed, self._n_draws, self.faults = seed, n_draws, faults
        repaired = repairs.mend(faults) if learned else repairs.declared
        self.mended = [fault for fault in faults if (fault.node, fault.column) in repaired.mended]
        tallies.allow_for(faults)
        self.graph = GraphBeliefs(repaired, tallies, learned=learned)
        bearing = (
            set(repaired.columns[indexed_of(repaired.problem).rewarding_nodes()].tolist()) if faults else ()
        )
        self._bearing_faults = [fault for fault in faults if fault.node in bearing]
        self.pulls, self.seen_wins, self.wins = tallies.own_trials()
        self.pending = tallies.pending
        self.rarest_states, self.exposures, self.exposure_wins = tallies.rarest_states()

    @cached_property
    def declared(self) -> GraphBeliefs:
        """The beliefs on the declared graph."""
        if self.graph.problem is self._repairs.declared.problem:
            return self.graph
        return GraphBeliefs(self._repairs.declared, self.tallies, learned=self.learned, alike=self.graph)

    @cached_property
    def sample(self) -> tuple[Floats, Floats]:
        """A few draws of the mended graph's flat tables, and the arms' rewards under them."""
        tables = self.graph.tables.draw(self._n_draws, np.random.default_rng([*self._seed, 1]))
        return tables, self.graph.model.inference.rewards(tables)

    def _strays_from(self, graph: GraphBeliefs, draws: Floats) -> Strays:
        n_nodes = len(self._repairs.declared.columns)
        misbehaves = any(
            fault.log_evidence >= _LIKELY and (fault.column or 0) >= n_nodes for fault in self._bearing_faults
        )
        variance = ((draws - graph.mean) ** 2).mean(axis=0)
        return Strays(
            self.pulls, self.wins, graph.mean, variance, _ODDS_IF_MISBEHAVING if misbehaves else _ODDS
        )

    @cached_property
    def strays(self) -> Strays:
        """The arms' own trials against the mended graph."""
        return self._strays_from(self.graph, self.sample[1])

    @cached_property
    def declared_strays(self) -> Strays:
        """The same against the declared graph."""
        if self.declared is self.graph:
            return self.strays
        draws = self.declared.reward_draws(self._n_draws, np.random.default_rng([*self._seed, 2]))
        return self._strays_from(self.declared, np.concatenate(list(draws)))

    @cached_property
    def _untested(self) -> Bools:
        """Once the graph is contradicted, the arms with a setting that has hardly been tried."""
        indexed, untested = indexed_of(self._repairs.declared.problem), np.zeros(len(self.pulls), np.bool_)
        evidence = max([self.strays.log_evidence, *(fault.log_evidence for fault in self._bearing_faults)])
        if evidence >= CONTRADICTED:
            for node, width in enumerate(indexed.graph.n_states):
                owners, codes = indexed.arms.setting(node)
                tried = self.tallies.settings_tried(node)
                untested[owners[tried[np.minimum(codes, width)] < _WELL_TRIED]] = True
        return untested

    def _untested_parameters(self, rewards: Floats) -> tuple[Floats, Floats]:
        concentration = min(self.declared_strays.typical_concentration(), _SUREST_UNTRIED)
        return self.strays.parameters(rewards[..., self._untested], concentration, self._untested)

    @property
    def trusts_graph(self) -> bool:
        """Whether the mended graph alone gives the rewards."""
        return not self.learned or not (self.strays.chances.any() or self._untested.any())

    @cached_property
    def mean(self) -> Floats:
        """Each arm's mean reward."""
        if self.trusts_graph:
            return self.graph.mean - self.costs
        mean = self.strays.mean(self.graph.mean)
        if self._untested.any():
            first, second = self._untested_parameters(self.graph.mean)
            mean[self._untested] = first / (first + second)
        return mean - self.costs

    def with_own_trials(self, rewards: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the arms' rewards from draws of the mended graph's, both indexed `[draw, arm]`."""
        if self.trusts_graph:
            return rewards - self.costs
        drawn = self.strays.draw(rewards, rng).copy()
        if self._untested.any():
            drawn[:, self._untested] = rng.beta(*self._untested_parameters(rewards))
        return drawn - self.costs

    def reward_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of draws of the arms' rewards, indexed `[draw, arm]`."""
        for rewards in self.graph.reward_draws(count, rng):
            drawn = self.with_own_trials(rewards, rng)
            if self.design_effect > 1:
                drawn = self.mean + (drawn - self.mean) * math.sqrt(self.design_effect)
                drawn = drawn.clip(-self.costs, 1 - self.costs)
            yield drawn
