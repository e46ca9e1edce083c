"""Networks to and from pgmpy, which is imported only when needed because that takes seconds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym.errors import NetworkError, listing
from causal_gym.networks.alignment import aligned_table
from causal_gym.networks.graph import Graph, Levels
from causal_gym.networks.network import Network, Undefined, checked_table
from causal_gym.networks.numeric import with_usual_levels

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork


def from_pgmpy(model: "DiscreteBayesianNetwork") -> Network:
    """Copy a model, matching parents and states by name."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork, LinearGaussianBayesianNetwork

    is_gaussian = isinstance(model, LinearGaussianBayesianNetwork)
    if not (is_gaussian or isinstance(model, DiscreteBayesianNetwork)):
        raise NetworkError(
            "A network is a pgmpy DiscreteBayesianNetwork or LinearGaussianBayesianNetwork, a path, an "
            f"open file or a repository name, not {type(model).__name__}."
        )
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    for node in model.nodes:
        if not (node in cpds if is_gaussian else isinstance(cpds.get(node), TabularCPD)):
            raise NetworkError(
                f"Node {node!r} has no table ({'LinearGaussian' if is_gaussian else 'Tabular'}CPD)."
            )
        in_table, in_graph = cpds[node].variables[1:], list(model.predecessors(node))
        if set(in_table) != set(in_graph):
            raise NetworkError(
                f"The table of {node!r} has the parents [{listing(in_table)}], "
                f"but the graph gives it [{listing(in_graph)}]."
            )
    graph = Graph.from_names(
        {node: Levels() if is_gaussian else _state_names(cpds[node], node) for node in model.nodes},
        {node: cpds[node].variables[1:] for node in model.nodes},
    )
    undefined: list[Undefined] = []
    tables = [
        checked_table(graph, index, aligned_table(cpds[node], graph, index), "In the model", undefined)
        for index, node in enumerate(graph.nodes)
    ]
    latents = tuple(filter(model.latents.__contains__, graph.nodes))
    flat = np.concatenate(tables)
    return Network(with_usual_levels(graph, flat), flat, latents, undefined=tuple(undefined))


def _state_names(cpd: Any, node: Any) -> list[Any]:
    if node not in cpd.state_names:
        raise NetworkError(f"The table of {cpd.variable!r} names no states for {node!r}.")
    return list(cpd.state_names[node])


def to_pgmpy(network: Network) -> "DiscreteBayesianNetwork":
    """A new pgmpy model with the same names, edges and tables."""
    import networkx as nx
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    if network.graph.numeric:
        return _to_gaussian(network)
    graph, model = network.graph, DiscreteBayesianNetwork()
    model.add_nodes_from(graph.nodes)
    for index, node in enumerate(graph.nodes):
        parents = graph.parent_names(index)
        # pgmpy's add_edge and add_cpds take quadratic time to repeat checks that have been made.
        nx.DiGraph.add_edges_from(model, [(parent, node) for parent in parents], weight=None)
        family = (index, *graph.parents[index])
        cpd = TabularCPD(
            node,
            graph.n_states[index],
            graph.table(network.tables, index).reshape(-1, graph.n_states[index]).T,
            evidence=list(parents) or None,
            evidence_card=list(graph.shape(index)[:-1]) or None,
            state_names={graph.nodes[member]: list(graph.states[member]) for member in family},
        )
        model.cpds.append(cpd)
    if network.latents:
        model.latents = set(network.latents)
    return model


def _to_gaussian(network: Network) -> Any:
    from pgmpy.factors.continuous import LinearGaussianCPD
    from pgmpy.models import LinearGaussianBayesianNetwork

    graph, model = network.graph, LinearGaussianBayesianNetwork()
    if len(graph.numeric) < len(graph.nodes):
        raise NetworkError(
            "No pgmpy model can hold both discrete and numeric nodes. Pass the file to CausalBanditEnv."
        )
    model.add_nodes_from(graph.nodes)
    for node, name in enumerate(graph.nodes):
        *weights, deviation = graph.table(network.tables, node).tolist()
        model.add_edges_from((parent, name) for parent in graph.parent_names(node))
        model.cpds.append(LinearGaussianCPD(name, weights, deviation, list(graph.parent_names(node))))
    model.latents = set(network.latents)
    return model
