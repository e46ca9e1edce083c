"""The posterior of a block of tables, as a mixture over their kinds and each row's component.

    P(counts | kind) = Occam factor * product over rows of sum over components of share * P(row's counts)
    row | component ~ Dirichlet(concentration + strength * centre + counts)

Given its component, a row's counts are Dirichlet-multinomial (Mosimann 1962). The regression's Occam factor
stands for the doubt in the centres.
"""

import numpy as np

from causal_gym._support.arrays import Floats, Ints

from . import kinds
from .blocks import Block, Centres
from .kinds import FLAT, KIND_REGRESSIONS, MEMBERS, REGRESSION_OF, REGRESSIONS, SHARES

_TINY = 1e-300

with np.errstate(divide="ignore"):
    _LOG_SHARES = np.log(SHARES)[..., None]
_PICKS = np.column_stack([MEMBERS, np.full(len(MEMBERS), FLAT)]).ravel()  # each kind's members, and the floor
_OF_COMPONENT = (np.arange(len(REGRESSION_OF))[:, None] == MEMBERS.ravel()) * 1.0
_OF_REGRESSION = (np.arange(len(REGRESSIONS))[:, None] == REGRESSION_OF) * 1.0


class BlockPosterior:
    """A block, fitted to a count for each entry, around `centres` if those were fitted before.

    The unseen rows of a table are all alike, so one stands for them. It and the seen rows are the *cases*.

    Attributes:
        log_marginals: Indexed `[table, kind]`.
    """

    def __init__(self, block: Block, counts: Floats, centres: Centres | None = None) -> None:
        from scipy.special import gammaln

        self.block, self.counts, totals = block, counts, block.row_sums(counts)
        self.centres = centres or Centres(block, counts)
        rows = np.arange(len(totals))
        stand_ins = np.maximum.reduceat(rows * (totals == 0), block.row_starts[:-1])
        rows = np.where(totals > 0, rows, stand_ins[block.table_of_row])
        is_case = np.zeros(len(rows), np.bool_)
        is_case[rows] = True
        cases, self._case_of_row = is_case.nonzero()[0], (is_case.cumsum() - 1)[rows]
        self._tables, self._totals = block.table_of_row[cases], totals[cases]
        self._concentrations = (
            kinds.CONCENTRATIONS[:, None] * block.row_widths[cases] + block.strengths[:, None]
        )

        shown = counts > 0
        shown[block.row_entries[cases]] = True
        entries = shown.nonzero()[0]
        priors = (
            self.centres.modes[:, entries][REGRESSION_OF] * block.strengths[:, None]
            + (kinds.CONCENTRATIONS + _TINY)[:, None]
        )
        firsts = entries.searchsorted(block.row_entries[cases])
        fits = np.add.reduceat(gammaln(priors + counts[entries]) - gammaln(priors), firsts, axis=1)
        fits += gammaln(self._concentrations) - gammaln(self._concentrations + self._totals)

        logs = fits[MEMBERS] + _LOG_SHARES
        highest = logs.max(axis=1, keepdims=True)
        self._chances = np.exp(logs - highest)  # indexed [kind, member, case]
        self._chances /= (sums := self._chances.sum(axis=1, keepdims=True))
        firsts = cases.searchsorted(block.row_starts[:-1])
        self.log_marginals: Floats = (
            self.centres.log_occam + np.add.reduceat((np.log(sums) + highest)[:, 0], firsts, axis=1).T
        )

    def weigh(self, weights: Floats, flat_share: float) -> tuple[Floats, Floats]:
        """The mean of each entry and the precision of each row, if the kinds have these weights.

        Whatever its counts, a seen row has the flat prior with a chance of up to `flat_share`, or else a run
        of failures would prove that it never pays. A table's rows and states share that chance, so that
        together they add about one imagined trial.
        """
        block, totals, of_row = self.block, self._totals, self._case_of_row
        self._bounds = weights.cumsum(axis=1)[:, :-1]
        floors = np.minimum(flat_share, 4 * flat_share / block.n_rows) * 2 / block.widths
        self._floors = floors[self._tables] * (totals > 0)
        chances = self._chances * (weights.T[:, self._tables] * (1 - self._floors))[:, None]
        chances = _OF_COMPONENT @ chances.reshape(MEMBERS.size, -1)
        chances[FLAT] += self._floors

        centres, norms = self.centres.moments
        sizes, strengths, evenly = (
            self._concentrations + totals,
            block.strengths[:, None],
            kinds.CONCENTRATIONS,
        )
        shares = chances / sizes
        mean = (block.spread((_OF_REGRESSION @ (shares * strengths))[:, of_row]) * centres).sum(axis=0)
        mean += (
            block.spread((evenly @ shares)[of_row]) + block.spread(shares.sum(axis=0)[of_row]) * self.counts
        )
        # A Dirichlet with parameters a that sum to A has the expected squared norm (|a|^2 + A) / (A (A + 1)).
        shares /= sizes + 1
        squares = (shares * (sizes + evenly[:, None] * (sizes + totals))).sum(axis=0)[of_row]
        squares += shares.sum(axis=0)[of_row] * block.row_sums(self.counts**2)
        shares *= strengths
        squares += ((_OF_REGRESSION @ shares)[:, of_row] * block.row_sums(centres * self.counts)).sum(
            axis=0
        ) * 2
        squares += ((_OF_REGRESSION @ (shares * strengths))[:, of_row] * norms).sum(axis=0)
        of_mean = block.row_sums(mean**2)
        return mean, np.maximum((1 - of_mean + 1e-15) / np.maximum(squares - of_mean, 1e-15), 1)

    def draw(self, tickets: Floats, rng: np.random.Generator) -> Floats:
        """The entries for each draw. `tickets`, from 0 to 1 and indexed `[draw, table]`, pick the kinds."""
        block = self.block
        chosen: Ints = (tickets[..., None] > self._bounds).sum(axis=2)
        drawn, scattered = (
            self.centres.draw(KIND_REGRESSIONS[chosen], rng),
            ~block.is_exact[chosen].all(axis=1),
        )
        if scattered.all():
            return self._scattered(drawn, chosen, rng)
        if scattered.any():
            drawn[scattered] = self._scattered(drawn[scattered], chosen[scattered], rng)
        return drawn

    def _scattered(self, centres: Floats, chosen: Ints, rng: np.random.Generator) -> Floats:
        block, of_row, cases = self.block, self._case_of_row, np.arange(len(self._tables))
        chosen = chosen[:, self._tables]
        tickets = rng.random((len(chosen), len(of_row)))
        places, bounds = (chosen * (MEMBERS.shape[1] + 1))[:, of_row], 0.0
        for member in range(MEMBERS.shape[1]):
            bounds = bounds + self._chances[chosen, member, cases] * (1 - self._floors)
            places += tickets > bounds[:, of_row]
        centres *= block.spread(block.strengths[_PICKS][places])
        centres += block.spread(kinds.CONCENTRATIONS[_PICKS][places])
        centres += self.counts
        # With a tiny concentration, a whole row of gammas can underflow.
        weights = rng.standard_gamma(centres) + _TINY * centres
        weights /= block.spread(block.row_sums(weights))
        return weights
