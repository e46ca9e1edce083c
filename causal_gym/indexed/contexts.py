"""Contexts: the nodes that are seen before acting, and that no arm can affect."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym.errors import CausalGymError, amount, listing
from causal_gym.interventions.arms import Arms
from causal_gym.interventions.sequence import MAX_ARMS
from causal_gym.networks.graph import Graph, Node, State, first_repeat

Rule = dict[tuple[State, ...], int]  # an action for each context, which is given by its nodes' states


@dataclass(frozen=True, eq=False)
class Contexts:
    """The joint states of some nodes, numbered with the last node fastest. Without nodes there is one."""

    graph: Graph
    nodes: tuple[int, ...]

    @cached_property
    def sizes(self) -> list[int]:
        """The number of states of each node."""
        return [self.graph.n_states[node] for node in self.nodes]

    @cached_property
    def count(self) -> int:
        """The number of contexts."""
        return math.prod(self.sizes)

    @property
    def names(self) -> tuple[Node, ...]:
        """The names of the nodes."""
        return tuple(self.graph.nodes[node] for node in self.nodes)

    def state_indices(self) -> Ints:
        """Every context as an observation shows it, indexed `[context, node]`."""
        return np.indices(self.sizes).reshape(len(self.nodes), self.count).T.copy()

    def states(self) -> Iterator[tuple[State, ...]]:
        """Every context as the names of its states."""
        return itertools.product(*(self.graph.states[node] for node in self.nodes))

    def numbers_in(self, states: Any) -> Ints:
        """The context of each row of state indices, indexed `[row, node of the graph]`."""
        numbers = np.zeros(len(states), np.int64)
        for node, size in zip(self.nodes, self.sizes, strict=True):
            numbers = numbers * size + states[:, node].astype(np.int64)
        return numbers

    def number_of(self, context: Any) -> int:
        """The number of a context that is given as state indices or as a dict of names, or an error."""
        if context is None and not self.nodes:
            return 0
        if not self.nodes:
            raise CausalGymError(f"This problem has no context, but {context!r} was given as one.")
        if isinstance(context, Mapping) and set(context) == set(self.names):
            pairs = zip(self.nodes, self.names, strict=True)
            context = [self.graph.state_index(node, context[name]) for node, name in pairs]
        number, indices = 0, context.tolist() if isinstance(context, np.ndarray) else context
        is_whole = isinstance(indices, list | tuple) and len(indices) == len(self.nodes)
        for index, size in zip(indices if is_whole else (), self.sizes, strict=False):
            is_whole &= isinstance(index, int | np.integer) and bool(0 <= index < size)
            number = number * size + int(index) if is_whole else 0
        if not is_whole:
            example = dict(zip(self.names, next(self.states()), strict=True))
            raise CausalGymError(
                f"This problem has the context {listing(self.names)}. Give its state indices, as in "
                f"observation['context'], or a dict such as {example}, and not {context!r}."
            )
        return number


def context_nodes(graph: Graph, names: Iterable[Node] | None, paying: Sequence[int]) -> tuple[int, ...]:
    """The positions of the nodes that are named as a context, or an error."""
    nodes = graph.indices(() if names is None else names)
    if len(set(nodes)) < len(nodes):
        raise CausalGymError(f"The context names {graph.nodes[first_repeat(nodes)]!r} twice.")
    for node in nodes:
        name = graph.nodes[node]
        if earlier := set(paying).intersection(graph.ancestry([node])):
            how = "is" if node in paying else f"is an effect of {graph.nodes[min(earlier)]!r},"
            raise CausalGymError(
                f"{name!r} cannot be a context, since it {how} the target, and so is not known before acting."
            )
        if node in graph.numeric:
            raise CausalGymError(
                f"{name!r} cannot be a context, since it is numeric. A context needs a list of states."
            )
    return tuple(nodes)


def require_unaffected(arms: Arms, context: Sequence[int]) -> None:
    """Refuse a context that some arm can affect, or whose pairs with the arms are too many."""
    graph = arms.graph
    arms.require_listed("A context")
    for node in context:
        for cause in reversed(graph.ancestry([node])):
            if len(setters := arms.setting(cause)[0]):
                what = "it" if cause == node else f"{graph.nodes[cause]!r}, which is one of its causes"
                raise CausalGymError(
                    f"{graph.nodes[node]!r} cannot be a context, since intervention {setters[0]} sets "
                    f"{what}. A context is seen before acting, so no arm may affect it."
                )
    if (count := Contexts(graph, tuple(context)).count) * len(arms) > MAX_ARMS:
        raise CausalGymError(
            f"There are {amount(count)} contexts and {len(arms):,} arms, and the limit for their product is "
            f"{MAX_ARMS:,}. Name fewer nodes as the context."
        )
