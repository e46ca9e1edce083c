"""Trials and arms in the terms of discrete nodes, which is all that the search for graphs knows.

A numeric node is cut into ranges with about equally many trials. A blank cell is one more state of its node.
"""

from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints, distinct_rows
from causal_gym.inference.frontier import Settings
from causal_gym.interventions.arms import Arms
from causal_gym.networks.graph import Graph
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

from .families import Cases

_TRIALS_A_RANGE, _FEWEST_RANGES, _MOST_RANGES = 100, 3, 5


class Coded(NamedTuple):
    """Some trials as cases.

    Attributes:
        states: Those of every trial, indexed `[node, trial]`.
        bounds: For each numeric node, the values at which its ranges end.
    """

    cases: Cases
    states: Ints
    bounds: dict[int, Floats]


def coded(graph: Graph, trials: Trials, batches: Ints | None = None) -> Coded:
    """The trials, with their batch as a last node if that is given."""
    states, sizes = trials.states.T.astype(np.int64), np.array(graph.n_states)
    is_free, bounds = (trials.treatments == LEFT_FREE).T, {}
    for node in graph.numeric:
        values, is_seen = np.asarray(trials.values)[:, node], states[node] != MISSING
        bounds[node] = _bounds(values[is_seen], trials.weights[is_seen])
        states[node], sizes[node] = (
            np.where(is_seen, bounds[node].searchsorted(values), MISSING),
            len(bounds[node]) + 1,
        )
    is_blank = states == MISSING
    states, sizes = np.where(is_blank, sizes[:, None], states), sizes + is_blank.any(axis=1)
    if batches is not None:
        states, sizes = np.vstack([states, batches]), np.append(sizes, batches.max() + 1)
        is_free = np.vstack([is_free, np.ones(len(batches), np.bool_)])
    firsts, kinds = distinct_rows([*states, *is_free[~is_free.all(axis=1)]])
    counts = np.bincount(kinds, trials.weights, len(firsts)).astype(np.int64) * is_free[:, firsts]
    return Coded(
        Cases(states[:, firsts].astype(np.int32, order="C"), np.ascontiguousarray(counts), sizes),
        states,
        bounds,
    )


def _bounds(values: Floats, weights: Ints) -> Floats:
    """Halfway between values. A value that fills several shares, as zero often does, gets one range."""
    levels, kinds = np.unique(values, return_inverse=True)
    if len(levels) < 2:
        return np.empty(0)
    shares = np.bincount(kinds, weights).cumsum() / weights.sum()
    count = min(max(int(weights.sum()) // _TRIALS_A_RANGE, _FEWEST_RANGES), _MOST_RANGES)
    lasts = np.unique(np.minimum(shares.searchsorted(np.arange(1, count) / count - 1e-9), len(levels) - 2))
    return np.asarray((levels[lasts] + levels[lasts + 1]) / 2)


class ArmSettings:
    """The distinct settings that the arms give nodes. A soft one must not depend on any parent."""

    def __init__(self, arms: Arms) -> None:
        firsts, self._choices = distinct_rows([arms.nodes, arms.codes])
        self._arms, self.nodes, self._codes = arms, arms.nodes[firsts].astype(np.int64), arms.codes[firsts]

    def among(self, data: Coded) -> Settings:
        """Each setting as a distribution over the states of those cases."""
        graph, distributions = self._arms.graph, np.zeros((len(self.nodes), data.cases.sizes.max()))
        for own, node, code in zip(distributions, self.nodes.tolist(), self._codes.tolist(), strict=True):
            if code >= (width := graph.n_states[node]):
                own[:width] = self._arms.soft_tables[node][code - width][:width]
            else:
                own[
                    data.bounds[node].searchsorted(graph.states[node][code])
                    if node in graph.numeric
                    else code
                ] = 1
        return Settings(self._arms.starts, self._choices, self.nodes, distributions)
