"""Faults of the graph that show in the residuals of numeric nodes.

If the graph is right, a node's residual r is uncorrelated with any non-descendant x, and with how any other
node was set. With z = sum(r x) / sqrt(sum(r^2 x^2)) over n trials, which allows for unequal noise, the
e-value is the normal mixture exp(z^2 n / (2 (n + 1))) / sqrt(n + 1) (Robbins 1970). It is divided by the
number of tests.
"""

import math

import numpy as np

from causal_gym.networks.graph import Graph
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

from ..graphs.faults import Fault, FaultKind
from .tables import MixedTables

_MOST_STATES = 30  # of a node, that are each tested


def residual_faults(graph: Graph, trials: Trials, tables: MixedTables) -> list[Fault]:
    """The likeliest fault of each numeric node."""
    owners, columns = list[tuple[int, FaultKind]](), []
    for node in range(len(graph.nodes)):
        states, is_set = trials.states[:, node], trials.treatments[:, node] != LEFT_FREE
        own = (
            [np.asarray(trials.values)[:, node]]
            if node in graph.numeric
            else [
                np.where(states == MISSING, np.nan, states == state)
                for state in range(min(graph.n_states[node], _MOST_STATES))
            ]
        )
        has_both = bool(is_set.any() and not is_set.all())
        owners += [(node, FaultKind.DEPENDENCE)] * len(own) + [(node, FaultKind.INTERVENTION)] * has_both
        columns += own + [is_set * 1.0] * has_both
    candidates, faults = np.column_stack(columns), []
    for node, (is_used, regression) in tables.fitted.items():
        below = {node}
        for other in range(node + 1, len(graph.nodes)):
            below |= set() if below.isdisjoint(graph.parents[other]) else {other}
        tested = [
            place
            for place, (other, kind) in enumerate(owners)
            if (
                other != node
                if kind is FaultKind.INTERVENTION
                else other not in below and other not in graph.parents[node]
            )
        ]
        if not tested or not is_used.any():
            continue
        others, weights = candidates[is_used][:, tested], trials.weights[is_used] * 1.0
        sizes = weights @ ~np.isnan(others)
        centred = np.nan_to_num(others - weights @ np.nan_to_num(others) / np.maximum(sizes, 1))
        # Rounding must not make a constant column look like a cause.
        centred *= np.abs(centred).max(axis=0) > 1e-9 * np.nan_to_num(np.abs(others)).max(axis=0)
        products = centred * regression.residuals[:, None]
        squared_scores = (weights @ products) ** 2 / np.maximum(weights @ products**2, 1e-300)
        logs = (squared_scores * sizes / (sizes + 1) - np.log1p(sizes)) / 2 - math.log(
            len(tested) * len(tables.fitted)
        )
        other, kind = owners[tested[int(logs.argmax())]]
        faults.append(Fault(node, kind, other, float(logs.max())))
    return faults
