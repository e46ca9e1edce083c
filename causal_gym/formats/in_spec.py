"""A network among the keywords of a Gymnasium spec, from which datasets recover their environment."""

from typing import Any

import numpy as np

from causal_gym._support.spec_json import PlainInSpec, from_json_name, storable
from causal_gym.networks.graph import Graph, Levels
from causal_gym.networks.network import Network, Undefined, Utility, checked_table


class NetworkInSpec(PlainInSpec):
    """Stands for a model or an open file, which JSON cannot hold."""

    network: Network

    def __init__(self, network: Network) -> None:
        vars(self)["network"] = network

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_plain, (self._plain,)

    @property
    def _plain(self) -> Any:
        network, graph, tables = self.network, self.network.graph, self.network.tables.copy()
        for node, rows, _ in network.undefined:
            index = graph.index(node)
            tables[graph.entries_of(index)].reshape(-1, graph.widths[index])[rows] = (
                np.nan if index in graph.numeric else 0
            )
        names = [
            (name, graph.states[node], graph.parent_names(node)) for node, name in enumerate(graph.nodes)
        ]
        utilities = [(name, parents, values.tolist()) for name, parents, values in network.utilities]
        labels = storable((names, network.latents, network.decisions))
        numeric = {"numeric": sorted(graph.numeric)} if graph.numeric else {}
        return {"labels": labels, "tables": tables.tolist(), "utilities": utilities} | numeric


def _from_plain(plain: Any) -> NetworkInSpec:
    return NetworkInSpec(network_from_plain(plain))


def network_from_plain(plain: Any) -> Network:
    """The network that a `NetworkInSpec` wrote."""
    names, latents, decisions = map(from_json_name, plain["labels"])
    numeric = set(plain.get("numeric", ()))
    names = [
        (own[0], Levels(own[1]) if node in numeric else own[1], own[2]) for node, own in enumerate(names)
    ]
    graph = Graph.from_names(*({own[0]: own[part] for own in names} for part in (1, 2)))
    given, undefined = np.array(plain["tables"], dtype=np.float64), list[Undefined]()
    tables = [
        checked_table(graph, node, graph.table(given, node), "In the spec", undefined)
        for node in range(len(graph.nodes))
    ]
    utilities = [
        Utility(name, tuple(parents), np.array(values)) for name, parents, values in plain["utilities"]
    ]
    return Network(graph, np.concatenate(tables), latents, decisions, tuple(utilities), tuple(undefined))
