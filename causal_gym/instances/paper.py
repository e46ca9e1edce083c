"""The instances of Yabe et al., section 5.1: binary nodes, random tables, and budgeted arms on the roots."""

from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym.env import CausalBanditEnv
from causal_gym.errors import CausalGymError, amount
from causal_gym.formats import NetworkSource, read_network
from causal_gym.formats.limits import MAX_NETWORK_ENTRIES
from causal_gym.indexed.problem import resolve_target
from causal_gym.instances.factories import entry_point, unless_paid
from causal_gym.interventions.builders import budgeted_interventions
from causal_gym.networks.graph import Graph, Node
from causal_gym.networks.network import Network
from causal_gym.problem import graph_from_networkx

if TYPE_CHECKING:
    import networkx as nx

_BINARY = (0, 1)
_TREE_HEIGHT = 4


def binary_instance(
    graph: "NetworkSource | nx.DiGraph[Any] | Graph",
    target: Node | None = None,
    *,
    budget: int = 4,
    exact: bool = False,
    instance_seed: int = 0,
    **options: Any,
) -> CausalBanditEnv:
    """An instance in the paper's manner on any graph.

    Every node has the states 0 and 1, and each P(1 | parents) is uniform on [0, 1]. An arm sets one to
    `budget` roots to 1 and the other roots to 0. The target pays in state 1.

    Args:
        graph: A networkx `DiGraph`, or any network, of which only the edges are used.
        target: Defaults to the only sink.
        budget: The most roots that an arm sets to 1 (b).
        exact: Set exactly `budget` roots to 1.
        instance_seed: Seeds the tables.
        options: `horizon` and the other keywords of `CausalBanditEnv`.
    """
    return _on_edges(graph, target, budget=budget, exact=exact, instance_seed=instance_seed, **options)


def _on_edges(
    edges: Any,
    target: Node | None = None,
    *,
    budget: int = 4,
    exact: bool = False,
    instance_seed: int = 0,
    **options: Any,
) -> CausalBanditEnv:
    """The same, where `graph` is free to be the environment's keyword."""
    graph = edges
    if not isinstance(graph, Graph):
        is_networkx = hasattr(edges, "predecessors")
        graph = (
            graph_from_networkx(edges, dict.fromkeys(edges, _BINARY))
            if is_networkx
            else read_network(edges).graph
        )
    binary = Graph(graph.nodes, (_BINARY,) * len(graph.nodes), graph.parents)
    if binary.n_entries > MAX_NETWORK_ENTRIES:
        raise CausalGymError(
            f"Its tables would have {amount(binary.n_entries)} entries; the limit is {MAX_NETWORK_ENTRIES:,}."
        )
    if instance_seed is None:
        raise CausalGymError("instance_seed must be a whole number, not None.")
    index = resolve_target(binary, target)
    roots = [binary.nodes[root] for root in binary.roots]
    arms = budgeted_interventions(binary, roots, budget, exact=exact)
    placeholder = Network(binary, np.full(binary.n_entries, 0.5))
    return CausalBanditEnv(
        placeholder,
        binary.nodes[index],
        unless_paid(1, options),
        arms,
        instance_seed=instance_seed,
        **options,
    )


@entry_point
def binary_tree(*, budget: int = 4, **options: Any) -> CausalBanditEnv:
    """`BinaryTree-v0`: a complete tree of 31 nodes, whose edges lead from 16 leaves to the target V1."""
    count = 2 ** (_TREE_HEIGHT + 1) - 1
    parents = {
        f"V{n}": [f"V{parent}" for parent in (2 * n, 2 * n + 1) if parent <= count]
        for n in range(count, 0, -1)
    }
    graph = Graph.from_names(dict.fromkeys(parents, _BINARY), parents)
    return _on_edges(graph, budget=budget, exact=True, **options)


@entry_point
def binary_alarm(*, target: Node = "BP", **options: Any) -> CausalBanditEnv:
    """`BinaryAlarm-v0`: the graph of Alarm."""
    return _on_edges("alarm", target, **options)


@entry_point
def binary_water(*, target: Node = "CNON_12_45", **options: Any) -> CausalBanditEnv:
    """`BinaryWater-v0`: the graph of Water."""
    return _on_edges("water", target, **options)
