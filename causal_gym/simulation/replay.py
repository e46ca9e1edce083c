"""A truth that is a table of real trials. To pull an arm is to draw one of its rows, with replacement."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym.errors import CausalGymError
from causal_gym.indexed.packed import uniform
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.contexts import ContextRewards
from causal_gym.simulation.sampling import new_key
from causal_gym.simulation.simulator import Simulator


class RowSampler:
    """Draws a context by its share of the trials, and then a row of that context and the arm.

    Args:
        rows: Each node's state or value, indexed `[row, node]`.
        cells: For each row, `context * n_arms + arm`. Every arm must have a row in each context that has any.
        counts: The number of trials that each row stands for.

    Attributes:
        totals: The number of trials of each context and arm.
    """

    def __init__(self, rows: Any, cells: Ints, counts: Ints, shape: tuple[int, int]) -> None:
        order = np.argsort(cells, kind="stable")
        self.rows, self.cells, self.counts = rows[order], cells[order], counts[order]
        self.totals = np.bincount(cells, counts, shape[0] * shape[1]).reshape(shape).astype(np.float64)
        self._ends, self._firsts = self.counts.cumsum() * 1.0, np.append(0, self.totals.cumsum())

    def draws(self, actions: Ints, counters: Ints, own: None = None) -> Any:
        """A draw for each action, from its counter on. No copy of a replay has `own` tables."""
        tickets, n_arms = _uniforms(counters), self.totals.shape[1]
        contexts = self._firsts[::n_arms].searchsorted(np.floor(tickets[0] * self._firsts[-1]), "right") - 1
        cells = contexts * n_arms + actions
        trials = self._firsts[cells] + np.floor(tickets[1] * self.totals.ravel()[cells])
        return self.rows[self._ends.searchsorted(trials, "right")]

    def draw(self, action: int, counter: int) -> Any:
        """One such draw."""
        return self.draws(np.array([action]), np.array([counter]))[0]

    def sample(self, arm: int, count: int, rng: np.random.Generator) -> Any:
        """A `(count, nodes)` array of draws under one arm."""
        return self.draws(np.full(count, arm), new_key(rng) + 2 * np.arange(count))


@kernel
def _uniforms(counters: Ints) -> Floats:
    tickets = np.empty((2, len(counters)))
    for place, counter in enumerate(counters):
        tickets[0, place], tickets[1, place] = uniform(counter), uniform(counter + 1)
    return tickets


@dataclass(frozen=True, eq=False)
class Replay(Simulator):
    """Some rows in place of a network. Its `tables` hold them flat, for results folders to know them by."""

    rows: RowSampler = field(kw_only=True)

    @classmethod
    def of(cls, indexed: IndexedProblem, rows: Any, cells: Ints, counts: Ints) -> "Replay":
        """The replay of rows that are given as for `RowSampler`."""
        sampler = RowSampler(rows, cells, counts, (indexed.contexts.count, len(indexed.arms)))
        flat = np.column_stack([sampler.rows, sampler.cells, sampler.counts]).astype(np.float64).ravel()
        return cls(indexed, flat, np.zeros(0, np.bool_), None, rows=sampler)

    @cached_property
    def sampler(self) -> Any:
        """Draws rows."""
        return self.rows

    @cached_property
    def by_context(self) -> ContextRewards:
        """Each context's share of the trials, and the mean reward of each arm's rows there."""
        rows, totals = self.rows, self.rows.totals
        paid = self.indexed.rewards.paid(rows.rows, rows.cells % totals.shape[1])
        sums = np.bincount(rows.cells, rows.counts * paid, totals.size).reshape(totals.shape)
        return ContextRewards(totals.sum(axis=1) / totals.sum(), sums / np.where(totals > 0, totals, np.nan))

    @cached_property
    def expected_rewards(self) -> Floats:
        """The mean reward of each arm's rows. Contexts are weighed by their shares."""
        chances, rewards = self.by_context
        return np.asarray(chances[chances > 0] @ rewards[chances > 0])

    def visible(self, draws: Any) -> Any:
        """Draws as observations. Rewards keep all their digits."""
        return draws.astype(np.float32) if self.indexed.graph.numeric else draws

    def redrawn(self, rng: np.random.Generator, *, known_too: bool = False) -> NoReturn:
        """Refuse."""
        raise CausalGymError("A replay draws real rows, so it has no tables that could be made random.")
