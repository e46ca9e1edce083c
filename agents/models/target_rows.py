"""The model of agents that know how arms move the target's parents, and learn only the target's table."""

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Floats
from causal_gym.problem import indexed_of

from .assumptions import refusal
from .counts import TableCounts
from .reach import Reach


class TargetRows(TableCounts):
    """The target's unknown rows z, with each arm's chance of showing them.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem whose tables are learned.

    Attributes:
        reach: P(z | arm), indexed `[arm, z]`.
        known_reward: Each arm's reward from the target's known rows, less its costs.
    """

    assumes = "the tables of the target's ancestors are known; " + TableCounts.assumes

    def __init__(self, agent: object, problem: Problem) -> None:
        super().__init__(agent, problem)
        indexed, graph, tables = indexed_of(problem).rescaled(), self.graph, self.estimate(self.counts)
        if len(indexed.rewards.terms) > 1:
            raise refusal(agent, "learns the table of one target, but the states of several nodes pay here.")
        self._target, self._payoff = indexed.target, indexed.payoff
        rows = Reach(agent, problem)
        for node in graph.ancestry(graph.parents[self._target], cut=indexed.arms.always_forced):
            unknown = ~self.known_rows[graph.rows_of(node)]
            if unknown.any() and (unknown & rows.reachable(tables, [node])).any():
                raise refusal(
                    agent,
                    "needs the distribution of the target's parents under each arm, "
                    f"but the table of {graph.nodes[node]!r} is not known.",
                )
        rows.require_room(graph.n_rows[self._target], "the target's parents")
        reach = rows.chances(tables, self._target)
        known = self.known_rows[graph.rows_of(self._target)]
        self._unknown = np.flatnonzero(~known)
        self.reach: Floats = reach[:, self._unknown]
        self.known_reward: Floats = reach[:, known] @ (self._rows(tables)[known] @ self._payoff)
        if indexed.rewards.listed_costs is not None:
            self.known_reward -= indexed.rewards.listed_costs

    def _rows(self, entries: Floats) -> Floats:
        return entries[self.graph.entries_of(self._target)].reshape(-1, len(self._payoff))

    def tallies(self) -> tuple[Floats, Floats]:
        """How often each z was seen, and how often it paid."""
        counts = self._rows(self.counts)[self._unknown]
        return counts.sum(axis=1), counts @ self._payoff
