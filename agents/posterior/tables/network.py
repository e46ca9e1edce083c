"""The posterior over all tables, by Bayesian model averaging (Hoeting et al. 1999).

    P(table | counts) = sum over structures s of P(s | counts) P(table | counts, s)
    P(s | counts) is proportional to the prior of s's kind, times the marginal likelihood P(counts | s)

Each table's prior over the kinds is learned from the other tables' posteriors, as in empirical Bayes.
"""

import math

import numpy as np

from causal_gym._support.arrays import Floats

from ...models.given import GivenRows
from ..settings import PosteriorSettings
from .kinds import FIRST_GROUPED, FLAT, WEIGHTS
from .table import TableStructures, structures_of

_VOTING_ROUNDS = 3
_SURE = 0.995


class FittedTables:
    """The posterior over a model's flat tables.

    Args:
        counts: A count for each entry.
        nodes: The positions of the nodes to fit. Others keep their means under a flat prior.
        alike: A posterior whose fits serve for any table with the same counts.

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
    ) -> None:
        self._model, graph = model, model.graph
        counts = np.where(np.repeat(model.known_rows, graph.row_widths), 0.0, counts)
        nodes = [n for n in nodes if graph.n_states[n] > 1 and not model.known_rows[graph.rows_of(n)].all()]
        self._parameters = counts + 1
        drawn = np.zeros(len(graph.nodes), dtype=np.bool_)
        drawn[nodes] = True
        self._drawn, self._kept = (
            np.flatnonzero(np.repeat(own, np.diff(graph.table_starts))) for own in (drawn, ~drawn)
        )
        fitted = list(alike._tables.values()) if alike else []
        self._tables: dict[int, TableStructures] = {
            node: structures_of(graph.table(counts, node), fitted) for node in nodes if settings.learned
        }
        self.flat_chance, priors = self._kind_priors(settings) if self._tables else (1.0, np.empty(0))
        if self.flat_chance == 1:
            self._tables = {}

        mean, precisions = graph.normalised(self._parameters), graph.row_sums(self._parameters) + 1
        for (node, table), prior in zip(self._tables.items(), priors, strict=False):
            table.weigh(
                prior, self.flat_chance, mean[graph.entries_of(node)], precisions[graph.rows_of(node)]
            )
        self.mean = model.with_known(mean)
        self.precisions: Floats = np.where(model.known_rows, np.inf, precisions)

    @property
    def prior_shares(self) -> Floats:
        """About how much of each row's mean is the prior's: a trial's worth, or one a state if it is flat."""
        worth = 1 + (self._model.graph.row_widths - 1) * self.flat_chance
        shares: Floats = worth / np.maximum(self.precisions - 1, worth)
        return shares

    def _kind_priors(self, settings: PosteriorSettings) -> tuple[float, Floats]:
        """The chance that all tables are flat and, failing that, each one's prior over the kinds."""
        log_marginals = np.array([table.log_marginals for table in self._tables.values()])
        plausibility = np.array([table.plausibility for table in self._tables.values()])
        log_marginals -= log_marginals.max(axis=1, keepdims=True)
        likelihoods = np.exp(log_marginals)
        voted = _voted_priors(likelihoods, plausibility, settings.prior_votes)
        # Votes use each table's counts twice, so the fixed prior gets an equal say in the comparison.
        fit = (
            np.log((np.array([voted, _normalised(WEIGHTS * plausibility)]) * likelihoods).sum(axis=2)).sum()
            / 2
        )
        chance = 0.5 + 0.5 * math.tanh((settings.all_flat_log_odds + log_marginals[:, FLAT].sum() - fit) / 2)
        return 1.0 if chance > _SURE else chance, voted

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` sets of flat tables."""
        model, tables = self._model, np.empty((count, len(self.mean)))
        tables[:, self._kept] = self.mean[self._kept]
        if not self._tables:
            tables[:, self._drawn] = rng.standard_gamma(
                self._parameters[self._drawn], (count, len(self._drawn))
            )
            return model.estimate(tables)
        all_flat = rng.random(count) < self.flat_chance
        for node, table in self._tables.items():
            tables[:, model.graph.entries_of(node)] = table.draw(all_flat, rng).reshape(count, -1)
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


def _normalised(weights: Floats) -> Floats:
    normal: Floats = weights / weights.sum(axis=1, keepdims=True)
    return normal


def _voted_priors(likelihoods: Floats, plausibility: Floats, prior_votes: float) -> Floats:
    """Each table's prior over the kinds, from the others' posteriors. Roots and other nodes vote apart."""
    priors = _normalised(WEIGHTS * plausibility)
    has_parents = plausibility[:, FIRST_GROUPED] > 0
    voters = np.array([~has_parents, has_parents], dtype=np.float64)
    first_votes = prior_votes * _normalised(WEIGHTS * (plausibility > 0))
    for _ in range(_VOTING_ROUNDS):
        own = _normalised(priors * likelihoods)
        votes = np.maximum(voters.T @ (voters @ own) - own, 0)
        priors = _normalised((votes + first_votes) * plausibility)
    return priors
