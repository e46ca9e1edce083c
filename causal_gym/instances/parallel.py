"""The parallel bandit of Lattimore, Lattimore and Reid (2016)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from causal_gym.env import CausalBanditEnv
from causal_gym.errors import CausalGymError, whole_number
from causal_gym.inference.queries import check_memory
from causal_gym.interventions.builders import single_node_interventions
from causal_gym.networks.graph import Graph
from causal_gym.networks.network import Network
from causal_gym.problem import indexed_of
from causal_gym.simulation.simulator import Simulator

_MOST_CAUSES = 100_000


class ParallelBanditEnv(CausalBanditEnv):
    """`Parallel-v0`: independent binary causes X1 to Xn, of which only X1 moves the reward Y.

    The arms are observation and every do(Xi = x). A table over 50 parents cannot be stored, so the
    true table of Y has the parent X1 alone, while the problem declares them all and so hides which.

    Args:
        n: The number of causes.
        m: The first m causes are never 1 unless forced. The rest are 1 half the time.
        epsilon: Y is 1 with probability 1/2 + epsilon when X1 is 1, and 1/2 otherwise.
        horizon: The experiments in an episode.
        known_causes: Give agents the causes' tables, as importance sampling needs.
        render_mode: As for `CausalBanditEnv`, like `payoff` and `costs`.
    """

    def __init__(
        self,
        *,
        n: int = 50,
        m: int = 2,
        epsilon: float = 0.3,
        horizon: int = 400,
        known_causes: bool = False,
        render_mode: str | None = None,
        payoff: Mapping[Any, float] | None = None,
        costs: Mapping[Any, Any] | None = None,
    ) -> None:
        if whole_number("m", m, 1) > whole_number("n", n, 1, _MOST_CAUSES):
            raise CausalGymError(f"m must be at most n = {n}, not {m}.")
        if not (isinstance(epsilon, int | float) and 0 <= epsilon <= 0.5):
            raise CausalGymError(f"epsilon must lie between 0 and 0.5, not {epsilon!r}.")
        causes = [f"X{index + 1}" for index in range(n)]
        graph = Graph((*causes, "Y"), ((0, 1),) * (n + 1), (*[()] * n, (0,)))
        ones = np.array([0] * m + [0.5] * (n - m) + [0.5, 0.5 + epsilon])
        super().__init__(
            Network(graph, np.column_stack([1 - ones, ones]).ravel()),
            "Y",
            1 if payoff is None else None,
            single_node_interventions(graph, causes),
            known=causes if known_causes else (),
            render_mode=render_mode,
            payoff=payoff,
            costs=costs,
        )
        declared = replace(graph, parents=(*[()] * n, tuple(range(n))))
        self._start(indexed_of(self.problem).on_graph(declared), {}, horizon, None)

    def _truth_as_declared(self) -> Simulator:
        truth, indexed = self._simulator, indexed_of(self.problem)
        check_memory(indexed, 8 * indexed.graph.n_entries, "a table of Y over every cause")
        n_rows = indexed.graph.n_rows[-1]
        table = np.repeat(truth.tables[-4:].reshape(2, 2), n_rows // 2, axis=0)
        known_rows = np.concatenate([truth.known_rows[:-2], np.zeros(n_rows, dtype=np.bool_)])
        return Simulator(indexed, np.concatenate([truth.tables[:-4], table.ravel()]), known_rows, None)
