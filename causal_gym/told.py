"""The graph that agents are told in place of the true one. Nothing here may betray the truth."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from causal_gym.errors import CausalGymError, suggest
from causal_gym.formats.graphs import UNKNOWN, is_unknown, read_graph
from causal_gym.interventions.builders import single_node_interventions
from causal_gym.interventions.sequence import Intervention, Interventions
from causal_gym.interventions.soft import Soft
from causal_gym.networks.graph import Graph, Node
from causal_gym.networks.hidden import Confounders

TRUE = "true"


def shuffled(nodes: Iterable[Node]) -> list[Node]:
    """An order that depends on the names alone. Sorting would not do, since names are often numbered."""
    return sorted(nodes, key=lambda name: hashlib.sha256(str(name).encode(errors="replace")).digest())


def settable_nodes(graph: Graph, excluded: Collection[Node]) -> list[Node]:
    """The nodes that arms may set by default: all that have states or levels, whatever the edges."""
    return shuffled(
        name for name, own in zip(graph.nodes, graph.states, strict=True) if own and name not in excluded
    )


def usual_arms(graph: Graph, excluded: Collection[Node]) -> Sequence[Intervention]:
    """Observation, and each state of each of those."""
    return single_node_interventions(graph, settable_nodes(graph, excluded))


def told_graph(
    source: Any, truth: Graph, confounders: Confounders, hidden: Collection[Node]
) -> tuple[Graph, Confounders]:
    """What `graph=` says of the observed nodes, which are those of `truth`. It may name `hidden` ones too."""
    if source is True or (isinstance(source, str) and source == TRUE):
        return truth, confounders
    states = {name: truth.states[truth.index(name)] for name in shuffled(truth.nodes)}
    if is_unknown(source):
        return Graph.from_names(states, dict.fromkeys(states, ())), {}
    if isinstance(source, bool | int | float):
        raise CausalGymError(f"graph must be {UNKNOWN!r}, {TRUE!r} or a graph, not {source!r}.")
    sketch = read_graph(source, lambda _: {*states, *hidden})
    sketch.hidden = {
        name for name in sketch.parents if name in {*sketch.hidden, *hidden} and name not in states
    }
    for name in sketch.observed:
        if name not in states:
            raise CausalGymError(
                f"The graph has {name!r}, which is no node of the network. {suggest(name, states)}"
            )
    for name in states:
        sketch.add(name)
    graph, shared = sketch.projected(states)
    # A table's axes follow the parents, so right ones must be in the order of the network.
    parents = [
        tuple(graph.indices(true))
        if set(true := truth.parent_names(truth.index(name))) == set(graph.parent_names(node))
        else graph.parents[node]
        for node, name in enumerate(graph.nodes)
    ]
    return replace(graph, parents=tuple(parents)), shared


def require_no_leak(
    told: Graph, truth: Graph, arms: Interventions, known: Iterable[Node], *, has_edges: bool
) -> None:
    """Refuse tables that would show agents a node's true parents, where they are told others."""

    def is_right(name: Node) -> bool:
        return has_edges and told.parent_names(told.index(name)) == truth.parent_names(truth.index(name))

    for name in known:
        if not is_right(name):
            raise CausalGymError(
                f"The table of {name!r} cannot be known, since that would tell agents its true parents. Pass "
                "known=[], or a graph that has those parents."
            )
    for name, settings in zip(arms.nodes, arms.settings, strict=True):
        if not is_right(name) and any(
            isinstance(own, Soft) and own._has_unnamed_parents() for own in settings
        ):
            raise CausalGymError(
                f"Agents are not told the true parents of {name!r}, so its soft intervention must be a "
                "single distribution, or a table whose axes are named."
            )
