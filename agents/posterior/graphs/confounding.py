"""What declared hidden causes make a node depend on, in the columns of trials."""

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Ints
from causal_gym.problem import indexed_of
from causal_gym.trials.records import LEFT_FREE

from ...models.districts import conditions, districts_among, groups_of


def confounded_parents(problem: Problem, *parts: Ints) -> dict[int, list[int]]:
    """For each node with a hidden cause, the columns that part it from all earlier nodes, beside its parents.

    Those are its largest district with their parents, and the treatments that have made that smaller.
    """
    graph, n_nodes, more = indexed_of(problem).graph, len(problem.nodes), {}
    if not problem.confounders:
        return {}
    ever_free, ever_set = (
        np.any([((part[:, n_nodes:] == LEFT_FREE) == wanted).any(axis=0) for part in parts], axis=0)
        for wanted in (True, False)
    )
    for node, district in districts_among(
        set(np.flatnonzero(ever_free).tolist()), groups_of(problem)
    ).items():
        treatments = [n_nodes + other for other in district[:-1] if ever_set[other]]
        more[node] = [*conditions(graph, district)[len(graph.parents[node]) :], *treatments]
    return more
