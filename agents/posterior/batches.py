"""Batches: the groups of trials within which the arms' chances were fixed.

If those chances change while the base rate moves, pooled trials mislead. So the batch joins the graph as one
more root. The graph is tested given that root, and a node that drifts gets it as a parent. An arm's reward is
then its mean over all batches, each weighted by its trials (standardisation; Robins 1986).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Bools, Ints, distinct_rows
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.networks.graph import Graph
from causal_gym.problem import indexed_of
from causal_gym.trials.records import EPISODE, LEFT_FREE, ROUND, Trials, affected_nodes

from ..models.widening import moved_arms


@dataclass(frozen=True)
class _Batch:
    """The name of that root, which equals no name of a user's."""


BATCH = _Batch()


def batches_of(graph: Graph, trials: Trials, causes: Sequence[int] = ()) -> tuple[Ints, Bools]:
    """A number for each trial's batch, and whether its allocation is known.

    Unless an agent allocated them, trials are also parted by the states of the nodes that decided their arm.
    Those are `causes`, and the parents of any node that all those trials forced.
    """
    given = trials.batch_names.tolist()
    names = {name: number for number, name in enumerate([None, *sorted(set(given) - {None})])}
    numbers = np.fromiter(map(names.__getitem__, given), np.int64, len(given))
    is_own = np.array([name == EPISODE or (name or "").startswith(ROUND) for name in names])[numbers]
    always_set = np.flatnonzero((trials.treatments[~is_own] != LEFT_FREE).all(axis=0))
    affected = affected_nodes(graph, trials.treatments)
    deciding = {parent for node in always_set for parent in graph.parents[node] if not affected[parent]}
    parts = [trials.states[:, node] * ~is_own for node in sorted({*causes, *deciding})]
    return distinct_rows([numbers, *parts])[1], (numbers > 0) | bool(parts)


def with_batch_column(trials: Trials, numbers: Ints) -> Trials:
    """The trials with their batch as a last node, which is left free."""
    kind = np.promote_types(trials.columns.dtype, np.min_scalar_type(-int(numbers.max()) - 3))
    parts = trials.states, numbers[:, None], trials.treatments, np.full((len(trials), 1), LEFT_FREE)
    return replace(trials, columns=np.concatenate(parts, axis=1, dtype=kind))


def with_batch_node(problem: Problem, n_batches: int) -> Problem:
    """The problem with the batch as a last node, which has no edges."""
    old = indexed_of(problem)
    nodes, states, parents = old.graph.nodes, old.graph.states, old.graph.parents
    graph = Graph((*nodes, BATCH), (*states, tuple(range(n_batches))), (*parents, ()))
    arms = moved_arms(old.arms, graph, {})
    indexed = IndexedProblem(graph, old.interventions, arms, old.rewards, old.memory_limit)
    return Problem._from_indexed(indexed, problem.horizon, dict(problem.known), dict(problem.confounders))
