"""What remains of a graph when some nodes cannot be seen."""

from collections.abc import Collection, Iterable

from causal_gym.errors import CausalGymError
from causal_gym.graph import Graph, Node
from causal_gym.interventions.sequence import Interventions
from causal_gym.interventions.soft import Soft
from causal_gym.network import Network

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


def check_interventions(graph: Graph, hidden: Collection[int], interventions: Interventions) -> None:
    """Refuse arms that set a hidden node, or give a table whose axes hidden parents make ambiguous."""
    for node, settings in zip(interventions.nodes, interventions.settings, strict=True):
        index = graph.index(node)
        if index in hidden:
            raise CausalGymError(f"No arm may set the hidden node {node!r}.")
        if any(parent in hidden for parent in graph.parents[index]) and any(
            isinstance(setting, Soft) and setting._has_unnamed_parents() for setting in settings
        ):
            raise CausalGymError(
                f"Node {node!r} has a hidden parent, so its soft intervention must be a single "
                "distribution, or a table whose axes are named after observed parents."
            )
