"""Exact probabilities for all arms at once, for any tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.errors import CausalGymError
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.linear import linear_inference
from causal_gym.inference.queries import Query, check_memory, plan_rewards
from causal_gym.inference.reach import row_chances, slice_of_arm
from causal_gym.interventions.arms import FREE
from causal_gym.networks.alignment import aligned_table
from causal_gym.networks.graph import Node
from causal_gym.networks.network import checked_table
from causal_gym.problem import Problem, indexed_of

Tables = Mapping[Node, Any] | Floats


class Inference:
    """What a problem's arms would do if its tables were the ones you pass.

    Each query is planned on first use, once for a problem, and is then cheap for any tables.
    Tables are a mapping from every node to an array indexed `[parent 1]...[parent n][state]`, in the
    order of `problem.parents[node]`, or to a Series, DataFrame or `TabularCPD`, which is matched by its
    labels. The fast form is a flat vector of those arrays in the order of `problem.nodes`, which is not
    checked for sums, or a matrix with one such vector a row.

    Args:
        problem: The graph, the arms and what they pay.

    Raises:
        InferenceTooLargeError: From a query that would pass the memory limit, before it allocates.
    """

    def __init__(self, problem: Problem | IndexedProblem) -> None:
        self._indexed = problem if isinstance(problem, IndexedProblem) else indexed_of(problem)

    def rewards(self, tables: Tables) -> Floats:
        """The expected reward of each arm (mu), indexed `[arm]` or `[batch, arm]`.

        Args:
            tables: The tables, in one of the forms that this class takes.
        """
        rewards, flat, parts = self._indexed.rewards, self._flat(tables), []
        if self._indexed.graph.numeric:
            return linear_inference(self._indexed).rewards(np.atleast_2d(flat)).reshape(*flat.shape[:-1], -1)
        for term, plan in zip(rewards.terms, reward_queries(self._indexed), strict=True):
            part = plan.numbers(flat)
            parts.append(part if term.arms is None else part * term.arms)
        total = sum(parts[1:], parts[0])
        return total if rewards.listed_costs is None else total - rewards.listed_costs

    def parent_probabilities(self, tables: Tables, node: Node) -> Floats:
        """The chance that each arm shows each row of a node's table (beta), indexed `[..., arm, row]`.

        A row is a configuration of the parents, the last fastest. An arm that sets the node shows none.

        Args:
            tables: The tables, in one of the forms that this class takes.
            node: The name of the node.
        """
        indexed, flat = self._indexed, self._flat(tables)
        index = indexed.graph.index(node)
        indexed.arms.require_listed("An array of chances")
        if indexed.graph.numeric:
            raise CausalGymError("The chances of rows are only given for networks without numeric nodes.")
        count = len(indexed.arms) * indexed.graph.n_rows[index] * (flat.size // flat.shape[-1])
        check_memory(indexed, 8 * count, f"the parents of {node!r}")
        probabilities = row_chances(indexed, flat, index).take(slice_of_arm(indexed, index), axis=-2)
        probabilities[..., indexed.arms.column(index) != FREE, :] = 0
        return probabilities

    def _flat(self, tables: Tables) -> Floats:
        graph = self._indexed.graph
        if isinstance(tables, Mapping):
            return np.concatenate([self._named_table(tables, node) for node in range(len(graph.nodes))])
        if not isinstance(tables, np.ndarray | list | tuple):
            raise CausalGymError(
                f"Tables are a mapping from node to array, or flat, not {type(tables).__name__}."
            )
        try:
            flat = np.asarray(tables, dtype=np.float64)
        except (TypeError, ValueError):
            raise CausalGymError("Flat tables hold numbers. Give other tables as {node: table}.") from None
        if flat.ndim not in (1, 2) or flat.shape[-1] != graph.n_entries:
            raise CausalGymError(
                f"Flat tables need {graph.n_entries} entries a row, not the shape {flat.shape}."
            )
        return flat

    def _named_table(self, tables: Mapping[Node, Any], node: int) -> Floats:
        graph = self._indexed.graph
        name = graph.nodes[node]
        table = aligned_table(tables[name], graph, node) if name in tables else None
        if table is None or table.shape != graph.shape(node):
            raise CausalGymError(f"Node {name!r} needs a table of the shape {graph.shape(node)}.")
        return checked_table(graph, node, table, "In the tables")


def reward_queries(indexed: IndexedProblem) -> list[Query]:
    """The problem's plan for each term of mu."""
    indexed.arms.require_listed("An array of rewards, unlike expected_reward(action) and best_reward,")
    return indexed.cached("rewards", lambda: [plan_rewards(indexed, term) for term in indexed.rewards.terms])
