"""What remains of a graph when some nodes cannot be seen."""

from collections.abc import Collection, Iterable

from causal_gym.errors import CausalGymError
from causal_gym.networks.graph import Graph, Node
from causal_gym.networks.network import Network

Confounders = dict[Node, tuple[Node, ...]]


def project(graph: Graph, hidden: Collection[int]) -> tuple[Graph, Confounders]:
    """The graph among the observed nodes, and the observed nodes that each hidden cause joins.

    This is the latent projection: a path whose inner nodes are all hidden becomes an edge.
    """
    if not hidden:
        return graph, {}
    observed = [node for node in range(len(graph.nodes)) if node not in hidden]
    if not observed:
        raise CausalGymError("Every node is hidden, but the target cannot be.")
    sources: list[dict[int, None]] = []  # each node's parents and, through hidden ones, theirs
    for parents in graph.parents:
        sources.append({})
        for parent in parents:
            sources[-1] |= {parent: None, **(sources[parent] if parent in hidden else {})}
    position = {node: index for index, node in enumerate(observed)}
    visible = Graph(
        tuple(graph.nodes[node] for node in observed),
        tuple(graph.states[node] for node in observed),
        tuple(tuple(position[source] for source in sources[node] if source in position) for node in observed),
    )
    reached: dict[int, list[Node]] = {cause: [] for cause in sorted(hidden)}
    for node in observed:
        for cause in reached.keys() & sources[node].keys():
            reached[cause].append(graph.nodes[node])
    return visible, {graph.nodes[cause]: tuple(nodes) for cause, nodes in reached.items() if len(nodes) > 1}


def hidden_nodes(network: Network, names: Iterable[Node] | None, target: Node | None) -> frozenset[int]:
    """The named nodes, or else the network's latents. The target may not be among them."""
    graph = network.graph
    hidden = frozenset(graph.indices(network.latents if names is None else names))
    candidates = graph.sinks if target is None else [graph.index(target)]
    if all(node in hidden for node in candidates):
        raise CausalGymError(f"The target cannot be hidden, but {graph.nodes[candidates[0]]!r} is.")
    return hidden
