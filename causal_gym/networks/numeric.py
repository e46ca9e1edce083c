"""Numeric nodes, as in a conditional linear Gaussian network (Lauritzen and Wermuth 1989).

    value = intercept + sum of weight * numeric parent + sd * standard normal noise

A numeric node's table has a row (intercept, weights, sd) for each setting of its discrete parents. A discrete
node has only discrete parents.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.limits import LARGEST_VALUE
from causal_gym.errors import NetworkError, listing
from causal_gym.networks.graph import Graph, Levels

INTERCEPT, SD = "intercept", "sd"
MAX_NUMERIC_NODES = 5000


def require_conditional_gaussian(graph: Graph, *, but: int | None = None) -> None:
    """Refuse a discrete node, other than `but`, that has a numeric parent."""
    for node in range(len(graph.nodes) if graph.numeric else 0):
        if node not in graph.numeric and node != but and (parents := graph.numeric_parents(node)):
            raise NetworkError(
                f"The discrete node {graph.nodes[node]!r} has the numeric parent "
                f"{graph.nodes[parents[0]]!r}, and no table can say how it depends on that. Make both "
                "numeric, or give the parent states."
            )


def checked_numeric_rows(rows: Floats, locate: Callable[[int], str]) -> Floats:
    """A matrix of rows, or an error. `locate` words where a row came from."""
    for row in np.flatnonzero(~(np.abs(rows) < LARGEST_VALUE).all(axis=1) | (rows[:, -1] < 0))[:1].tolist():
        raise NetworkError(f"{locate(row)} needs finite weights, and a standard deviation of at least zero.")
    return rows + 0.0


def named_row(graph: Graph, node: int, named: Mapping[Any, float]) -> Floats:
    """A row from the weights of some parents, `intercept` and `sd`. Whatever is left out is zero."""
    names = [INTERCEPT, *(graph.nodes[parent] for parent in graph.numeric_parents(node)), SD]
    if unknown := [name for name in named if name not in names]:
        raise NetworkError(
            f"The numeric node {graph.nodes[node]!r} has no weight for {unknown[0]!r}. It has "
            f"{listing(names)}."
        )
    return np.array([named.get(name, 0.0) for name in names], dtype=np.float64)


def named_weights(cpd: Any) -> dict[Any, float]:
    """pgmpy's `LinearGaussianCPD`, as `named_row` takes it."""
    weights = zip((INTERCEPT, *cpd.evidence), np.ravel(cpd.beta).tolist(), strict=True)
    return {**{name: float(weight) for name, weight in weights}, SD: float(cpd.std)}


def constant_table(graph: Graph, node: int, value: float) -> Floats:
    """The flat table that forces a node to a value."""
    return np.tile(named_row(graph, node, {INTERCEPT: value}), graph.n_rows[node])


def randomise_numeric(graph: Graph, tables: Floats, rng: np.random.Generator) -> None:
    """Give the numeric nodes standard normal intercepts, unit noise, and weights of either sign.

    A weight's size is uniform from 0.25 to 1, over the root of the number of weights, so that variances stay
    moderate in a dense graph.
    """
    for node in sorted(graph.numeric):
        rows = graph.table(tables, node).reshape(graph.n_rows[node], -1)
        shape = len(rows), rows.shape[1] - 2
        rows[:, 0], rows[:, -1] = rng.standard_normal(len(rows)), 1
        rows[:, 1:-1] = rng.uniform(0.25, 1, shape) * rng.choice([-1, 1], shape) / math.sqrt(max(shape[1], 1))


def with_usual_levels(graph: Graph, tables: Floats) -> Graph:
    """The graph whose numeric nodes may be set to one standard deviation below or above their means.

    The moments are exact without discrete nodes. Otherwise they treat a node's parents as if the discrete
    ones were independent of all others. The levels are rounded to two digits of the deviation.
    """
    if not graph.numeric:
        return graph
    if len(graph.numeric) > MAX_NUMERIC_NODES:
        raise NetworkError(f"The network has more than the limit of {MAX_NUMERIC_NODES:,} numeric nodes.")
    places = {node: place for place, node in enumerate(sorted(graph.numeric))}
    means, covariances = np.zeros(len(places)), np.zeros((len(places), len(places)))
    margins, states = dict[int, Floats](), list(graph.states)
    for node in range(len(graph.nodes)):
        chances, rows = np.ones(1), graph.table(tables, node).reshape(graph.n_rows[node], -1)
        for parent in graph.row_parents(node):
            chances = np.outer(chances, margins[parent]).ravel()
        if node not in places:
            margins[node] = chances @ rows
            continue
        own, parents, weights = (
            places[node],
            [places[one] for one in graph.numeric_parents(node)],
            rows[:, 1:-1],
        )
        with np.errstate(all="ignore"):
            centres = rows[:, 0] + weights @ means[parents]
            means[own] = mean = float(chances @ centres)
            covariances[own] = covariances[:, own] = chances @ weights @ covariances[parents]
            passed_on = ((weights @ covariances[np.ix_(parents, parents)]) * weights).sum(axis=1)
            covariances[own, own] = chances @ ((centres - mean) ** 2 + passed_on + rows[:, -1] ** 2)
        if not abs(mean) + abs(covariances[own, own]) ** 0.5 < LARGEST_VALUE:
            raise NetworkError(f"The values of {graph.nodes[node]!r} would be too large to hold.")
        spread = math.sqrt(max(covariances[own, own], 0)) or max(abs(mean), 1.0)
        digits = 1 - math.floor(math.log10(spread))
        states[node] = Levels(
            dict.fromkeys(round(float(mean + side), digits) + 0.0 for side in (-spread, spread))
        )
    return replace(graph, states=tuple(states))
