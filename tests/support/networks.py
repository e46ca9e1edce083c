import io

import numpy as np

from causal_gym.formats import read_network


def read(content):
    """The network in a text or in bytes."""
    file = io.StringIO(content, newline="") if isinstance(content, str) else io.BytesIO(content)
    file.name = "input"
    return read_network(file)


def assert_same(network, toy, tolerance=1e-12):
    graph = network.graph
    assert set(graph.nodes) == set(toy.states)
    for index, node in enumerate(graph.nodes):
        assert list(graph.states[index]) == toy.states[node]
        assert list(graph.parent_names(index)) == toy.parents[node]
        np.testing.assert_allclose(
            graph.table(network.tables, index), toy.tables[node], rtol=0, atol=tolerance
        )
