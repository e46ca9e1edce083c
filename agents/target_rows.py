"""The model of agents that know how arms move the target's parents, and learn only the target's table."""

import numpy as np

from agents.assumptions import refusal, requiring_inference
from agents.counts import TableCounts
from agents.reach import reachable_rows
from causal_gym import Problem
from causal_gym.arrays import Floats
from causal_gym.inference.plans import check_reach_memory
from causal_gym.problem import layout_of


class TargetRows(TableCounts):
    """The target's unknown rows z, with each arm's chance of showing them.

    Attributes:
        reach: P(z | arm), indexed `[arm, z]`.
        known_reward: Each arm's reward from the target's known rows.
    """

    assumes = "the tables of the target's ancestors are known; " + TableCounts.assumes

    def __init__(self, agent: object, problem: Problem) -> None:
        super().__init__(agent, problem)
        layout, graph, tables = layout_of(problem), self.graph, self.estimate(self.counts)
        self._target, self._payoff = layout.target, layout.payoff
        with requiring_inference(agent):
            for node in graph.ancestry(graph.parents[self._target], cut=layout.arms.always_forced):
                unknown = ~self.known_rows[graph.rows_of(node)]
                if unknown.any() and (unknown & reachable_rows(layout, tables, [node])).any():
                    raise refusal(
                        agent,
                        "needs the distribution of the target's parents under each arm, "
                        f"but the table of {graph.nodes[node]!r} is not known.",
                    )
            check_reach_memory(layout, graph.n_rows[self._target], "the target's parents")
            reach = self.inference.parent_probabilities(tables, problem.target)
        known = self.known_rows[graph.rows_of(self._target)]
        self._unknown = np.flatnonzero(~known)
        self.reach: Floats = reach[:, self._unknown]
        self.known_reward: Floats = reach[:, known] @ (self._rows(tables)[known] @ self._payoff)

    def _rows(self, entries: Floats) -> Floats:
        return entries[self.graph.entries_of(self._target)].reshape(-1, len(self._payoff))

    def tallies(self) -> tuple[Floats, Floats]:
        """How often each z was seen, and how often it paid."""
        counts = self._rows(self.counts)[self._unknown]
        return counts.sum(axis=1), counts @ self._payoff
