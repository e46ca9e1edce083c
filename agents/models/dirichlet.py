"""Dirichlet posteriors over the rows of the tables."""

from typing import Literal

import numpy as np

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import Floats

from .counts import TableCounts
from .learned_prior import LearnedPrior

Prior = Literal["learned", "flat"]

# A gamma draw with a tiny shape can underflow to zero, and a whole row of zeros has no proportions.
_SMALLEST_WEIGHT = 1e-300


def is_learned(prior: Prior) -> bool:
    """Check the option `prior`."""
    if prior not in ("learned", "flat"):
        raise CausalGymError(f"prior must be 'learned' or 'flat', not {prior!r}.")
    return prior == "learned"


class TablePosterior(TableCounts):
    """The counts of `TableCounts`, with a Dirichlet prior on each row, from which tables can be drawn.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem whose tables are learned.
        prior: `"flat"` gives every state of every row one imagined trial. `"learned"` fits the prior to the
            counts, which suits real tables. There is no default.
        confounded: Allow for hidden causes, in place of refusing them.
    """

    def __init__(self, agent: object, problem: Problem, prior: Prior, *, confounded: bool = False) -> None:
        learned = is_learned(prior)
        super().__init__(agent, problem, confounded=confounded)
        self._learned = LearnedPrior(self.graph, self.known_rows) if learned else None
        self._working_prior, self._next_fit = self.flat_prior(), 7
        matters = np.zeros(len(self.known_rows), dtype=np.bool_)
        for node in self.nodes:
            matters[self.graph.rows_of(node)] = True
        self._drawn = np.flatnonzero(np.repeat(matters & ~self.known_rows, self.graph.row_widths))

    def _prior(self) -> Floats:
        return self._learned.fit(self.counts) if self._learned else self.flat_prior()

    def parameters(self) -> Floats:
        """The posterior's parameter for each entry. It depends on the counts alone, not on their order."""
        return self.counts + self._prior()

    def mean_rewards(self) -> Floats:
        """The posterior mean of each arm's reward, which is linear in every row."""
        return self.inference.rewards(self.estimate(self.parameters()))

    def working_parameters(self) -> Floats:
        """The same with the prior as it was last fitted, which is enough for choosing pulls."""
        return self.counts + self._working_prior

    def refit_if_due(self, n_observed: int) -> None:
        """Fit the working prior again once the data have about doubled.

        Args:
            n_observed: The number of trials so far.
        """
        if n_observed >= self._next_fit:
            self._working_prior, self._next_fit = self._prior(), 2 * n_observed + 7

    def draw(self, parameters: Floats, count: int, rng: np.random.Generator) -> Floats:
        """`count` sets of flat tables. Rows that cannot affect a reward stay at their means.

        Args:
            parameters: What `parameters()` or `working_parameters()` returns.
            count: The number of draws.
            rng: The NumPy generator to draw with.
        """
        weights = np.empty((count, len(parameters)))
        weights[:] = parameters
        weights[:, self._drawn] = (
            rng.standard_gamma(parameters[self._drawn], (count, len(self._drawn))) + _SMALLEST_WEIGHT
        )
        return self.estimate(weights)
