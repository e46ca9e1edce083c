"""Networks to and from pgmpy, which is imported only when needed because that takes seconds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym.arrays import Floats
from causal_gym.errors import NetworkError, listing
from causal_gym.graph import Graph
from causal_gym.network import Network, checked_table

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork


def from_pgmpy(model: "DiscreteBayesianNetwork") -> Network:
    """Copy a model, matching parents and states by name."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    if not isinstance(model, DiscreteBayesianNetwork):
        raise NetworkError(
            "A network is a pgmpy DiscreteBayesianNetwork, a path, an open file or a repository name, "
            f"not {type(model).__name__}."
        )
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    for node in model.nodes:
        if not isinstance(cpds.get(node), TabularCPD):
            raise NetworkError(f"Node {node!r} has no table (TabularCPD).")
        in_table, in_graph = cpds[node].variables[1:], list(model.predecessors(node))
        if set(in_table) != set(in_graph):
            raise NetworkError(
                f"The table of {node!r} has the parents [{listing(in_table)}], "
                f"but the graph gives it [{listing(in_graph)}]."
            )
    graph = Graph.from_names(
        {node: _state_names(cpds[node], node) for node in model.nodes},
        {node: cpds[node].variables[1:] for node in model.nodes},
    )
    tables = [
        checked_table(graph, index, aligned_table(cpds[node], graph, index), "In the model")
        for index, node in enumerate(graph.nodes)
    ]
    latents = model.latents
    return Network(graph, np.concatenate(tables), tuple(node for node in graph.nodes if node in latents))


def _state_names(cpd: Any, node: Any) -> list[Any]:
    if node not in cpd.state_names:
        raise NetworkError(f"The table of {cpd.variable!r} names no states for {node!r}.")
    return list(cpd.state_names[node])


def aligned_table(cpd: Any, graph: Graph, node: int) -> Floats:
    """A TabularCPD's values in the graph's order of axes and states; it may leave parents out."""
    name, family = graph.nodes[node], [*graph.parents[node], node]
    members = graph.indices(cpd.variables)
    if members[0] != node or not set(members) <= set(family):
        raise NetworkError(
            f"A table for {name!r} may depend on [{listing(graph.parent_names(node))}], "
            f"but this one is for {cpd.variable!r} given [{listing(cpd.variables[1:])}]."
        )
    values = np.asarray(cpd.values, dtype=np.float64)
    for axis, member in enumerate(members):
        theirs, ours = _state_names(cpd, graph.nodes[member]), graph.states[member]
        if not len(theirs) == len(ours) == values.shape[axis] or set(theirs) != set(ours):
            raise NetworkError(
                f"The table of {name!r} has {values.shape[axis]} states [{listing(theirs)}] for "
                f"{graph.nodes[member]!r}, whose states are [{listing(ours)}]."
            )
        values = values.take([theirs.index(state) for state in ours], axis=axis)
    values = values.transpose([members.index(member) for member in family if member in members])
    shape = [graph.n_states[member] if member in members else 1 for member in family]
    return np.broadcast_to(values.reshape(shape), graph.shape(node))


def to_pgmpy(network: Network) -> "DiscreteBayesianNetwork":
    """A new pgmpy model with the same names, edges and tables."""
    import networkx as nx
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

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
