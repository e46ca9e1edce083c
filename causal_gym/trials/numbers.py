"""The values of numeric nodes in trials.

Such a node's state is 0 where its value is seen. A trial that forces it to one of its levels has that level's
treatment. One that forces it to any other value has the treatment after the soft one, and is no arm's.
"""

from numbers import Real
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym._support.limits import LARGEST_VALUE
from causal_gym.errors import CausalGymError
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.networks.graph import Graph

MISSING = -1  # in place of a state
_ROUNDING = 2e-7  # of a value that went through 32 bits


def agree(first: Any, second: Any) -> Any:
    """Whether values are equal, apart from rounding."""
    return np.abs(first - second) <= _ROUNDING * np.abs(second)


def number_for(graph: Graph, node: int, value: Any) -> float:
    """A numeric node's value, or an error."""
    if not (isinstance(value, Real) and abs(float(value)) < LARGEST_VALUE):
        raise CausalGymError(f"{graph.nodes[node]!r} is numeric, so it needs a finite number, not {value!r}.")
    return float(value)


def code_numbers(graph: Graph, columns: Ints, values: Floats, is_forced: Bools) -> None:
    """Fill in the numeric nodes' columns, from their values and from where they were forced."""
    for node in graph.numeric:
        columns[:, node] = np.where(np.isnan(values[:, node]), MISSING, 0)
        forced, treatments = is_forced[:, node], columns[:, len(graph.nodes) + node]
        treatments[forced] = graph.n_states[node] + 2
        for code, level in enumerate(graph.states[node], 1):
            treatments[forced & agree(values[:, node], level)] = code


def checked_values(indexed: IndexedProblem, arm: int, observation: Any) -> list[float]:
    """An observation of a problem with numeric nodes as a list, or an error."""
    graph, given = indexed.graph, np.asarray(observation)
    if given.shape != (len(graph.nodes),) or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise CausalGymError(
            f"An observation is {len(graph.nodes)} finite numbers, a value or a state index for each node, "
            f"not {observation!r}."
        )
    values: list[float] = given.tolist()
    wrong = [
        node
        for node in range(len(values))
        if node not in graph.numeric and values[node] not in range(graph.n_states[node])
    ]
    for node, code in indexed.arms.treatments(arm).items():
        if code < graph.n_states[node] and not agree(
            values[node], graph.states[node][code] if node in graph.numeric else code
        ):
            wrong.append(node)
    for node in wrong:
        raise CausalGymError(
            f"The observation gives {graph.nodes[node]!r} the value {values[node]:g}, which is out of range "
            f"or contradicts action {arm}."
        )
    return values
