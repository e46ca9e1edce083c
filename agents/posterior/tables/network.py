"""The posterior over all tables, by Bayesian model averaging (Hoeting et al. 1999).

    P(table | counts) = sum over kinds k of P(k | counts) P(table | counts, k)
    P(k | counts) is proportional to the prior of k, times the marginal likelihood P(counts | k)

Each table's prior over the kinds is learned from the other tables' posteriors, as in empirical Bayes.
"""

import copy
import math
from collections.abc import Mapping

import numpy as np

from causal_gym._support.arrays import Bools, Floats

from ...models.given import GivenRows
from ..settings import PosteriorSettings
from .blocks import Block, blocks_of
from .kinds import FLAT
from .mixture import BlockPosterior
from .orders import ranked

_VOTING_ROUNDS = 3
_SURE = 0.995


class FittedTables:
    """The posterior over a model's flat tables.

    Args:
        counts: A count for each entry.
        nodes: The positions of the nodes to fit. Others keep their means under a flat prior.
        alike: A posterior whose fits serve for any table with the same counts.
        payoffs: What each state of some nodes pays.
        keeps_centres: Use the regressions of `alike` even if the counts have changed, which is quicker.

    Attributes:
        mean: The mean of the flat tables.
        precisions: For each row, one more than the concentration of the Dirichlet with its variance.
        flat_chance: The posterior chance that every row has the flat prior.
    """

    def __init__(
        self,
        model: GivenRows,
        counts: Floats,
        nodes: list[int],
        settings: PosteriorSettings,
        alike: "FittedTables | None" = None,
        payoffs: Mapping[int, Floats] | None = None,
        *,
        keeps_centres: bool = False,
    ) -> None:
        self._model, graph = model, model.graph
        counts = np.where(np.repeat(model.known_rows, graph.row_widths), 0.0, counts)
        learnable = ~np.logical_and.reduceat(model.known_rows, graph.row_starts[:-1])
        nodes = [node for node in nodes if graph.n_states[node] > 1 and learnable[node]]
        self._parameters = counts + 1
        drawn = np.zeros(len(graph.nodes), dtype=np.bool_)
        drawn[nodes] = True
        self._drawn, self._kept = (
            np.flatnonzero(np.repeat(own, np.diff(graph.table_starts))) for own in (drawn, ~drawn)
        )
        paid = tuple((node, ranked(own.tolist())) for node, own in (payoffs or {}).items())
        self._parts: list[BlockPosterior] = [
            _fitted(block, counts[block.entries], alike._parts if alike else [], keeps_centres)
            for block in (blocks_of(graph, tuple(nodes), paid) if settings.learned else ())
        ]
        self.flat_chance, weights = self._kind_weights(settings) if self._parts else (1.0, np.empty(0))
        if self.flat_chance == 1:
            self._parts = []

        mean, precisions = graph.normalised(self._parameters), graph.row_sums(self._parameters) + 1
        for part in self._parts:
            own, weights = weights[: len(part.block.n_rows)], weights[len(part.block.n_rows) :]
            mean[part.block.entries], precisions[part.block.rows] = part.weigh(own, settings.flat_share)
        self.mean = model.with_known(mean)
        self.precisions: Floats = np.where(model.known_rows, np.inf, precisions)

    @property
    def prior_shares(self) -> Floats:
        """About how much of each row's mean is the prior's: a trial's worth, or one a state if it is flat."""
        worth = 1 + (self._model.graph.row_widths - 1) * self.flat_chance
        shares: Floats = worth / np.maximum(self.precisions - 1, worth)
        return shares

    def _kind_weights(self, settings: PosteriorSettings) -> tuple[float, Floats]:
        """The chance that all tables are flat, and each one's posterior over the kinds."""
        log_marginals = np.concatenate([part.log_marginals for part in self._parts])
        priors = np.concatenate([part.block.priors for part in self._parts])
        has_parents = np.concatenate([part.block.n_rows for part in self._parts]) > 1
        log_marginals[priors == 0] = -np.inf
        log_marginals -= log_marginals.max(axis=1, keepdims=True)
        likelihoods = np.exp(log_marginals)
        voted = _voted_priors(likelihoods, priors, has_parents, settings.prior_votes)
        # Votes use each table's counts twice, so the fixed prior gets an equal say in the comparison.
        fit = np.log((np.array([voted, priors]) * likelihoods).sum(axis=2)).sum() / 2
        chance = 0.5 + 0.5 * math.tanh(
            (math.log(settings.all_flat_odds) + log_marginals[:, FLAT].sum() - fit) / 2
        )
        weights = _normalised(voted * likelihoods) * (1 - chance)
        weights[:, FLAT] += chance
        return 1.0 if chance > _SURE else chance, weights

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` sets of flat tables."""
        model, tables = self._model, np.empty((count, len(self.mean)))
        tables[:, self._kept] = self.mean[self._kept]
        if not self._parts:
            tables[:, self._drawn] = rng.standard_gamma(
                self._parameters[self._drawn], (count, len(self._drawn))
            )
            return model.estimate(tables)
        # The flat kind comes first, so a low ticket for every table makes them all flat.
        others = rng.random((count, 1)) >= self.flat_chance
        for part in self._parts:
            tickets = others * rng.uniform(self.flat_chance, 1, (count, len(part.block.n_rows)))
            tables[:, part.block.entries] = part.draw(tickets, rng)
        return model.with_known(tables)


class PooledTables:
    """An even mixture of posteriors, one for each way of filling in missing cells. See `FittedTables`."""

    def __init__(self, model: GivenRows, parts: list[FittedTables]) -> None:
        self._parts, row_sums = parts, model.graph.row_sums
        self.mean: Floats = np.mean([part.mean for part in parts], axis=0)
        self.flat_chance = float(np.mean([part.flat_chance for part in parts]))
        self.prior_shares: Floats = np.mean([part.prior_shares for part in parts], axis=0)
        variances = np.mean(
            [
                (1 - row_sums(part.mean**2)) / part.precisions + row_sums((part.mean - self.mean) ** 2)
                for part in parts
            ],
            axis=0,
        )
        precisions = (1 - row_sums(self.mean**2) + 1e-15) / np.maximum(variances, 1e-15)
        self.precisions: Floats = np.where(model.known_rows, np.inf, np.maximum(precisions, 1))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` sets of flat tables."""
        tables = np.empty((count, len(self.mean)))
        picks = rng.permutation((np.arange(count) + rng.integers(len(self._parts))) % len(self._parts))
        for pick in np.unique(picks).tolist():
            tables[picks == pick] = self._parts[pick].draw(int((picks == pick).sum()), rng)
        return tables


def _fitted(
    block: Block, counts: Floats, others: list[BlockPosterior], keeps_centres: bool
) -> BlockPosterior:
    for other in others:
        if keeps_centres and other.block.names == block.names:
            return BlockPosterior(block, counts, other.centres)
        if other.block.families == block.families and np.array_equal(other.counts, counts):
            (twin := copy.copy(other)).block = block
            return twin
    return BlockPosterior(block, counts)


def _normalised(weights: Floats) -> Floats:
    normal: Floats = weights / weights.sum(axis=1, keepdims=True)
    return normal


def _voted_priors(likelihoods: Floats, priors: Floats, has_parents: Bools, prior_votes: float) -> Floats:
    """Each table's prior over the kinds, from the others' posteriors. Roots and other nodes vote apart."""
    voters = np.array([~has_parents, has_parents], dtype=np.float64)

    def of_others(values: Floats) -> Floats:
        return np.maximum(voters.T @ (voters @ values) - values, 0)

    # A vote counts less for a table whose size makes that kind less likely than it is for the voters.
    n_others = of_others(np.ones((len(priors), 1)))
    plausibility = np.minimum(priors * n_others / (of_others(priors) + 1e-12), 1)
    voted = priors
    for _ in range(_VOTING_ROUNDS):
        voted = _normalised(prior_votes * priors + plausibility * of_others(_normalised(voted * likelihoods)))
    return voted
