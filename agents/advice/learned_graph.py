"""The likeliest graph behind a sheet, for a network that must have just one."""

from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import CausalGymError
from causal_gym.sheets.study import Study
from causal_gym.trials.records import LEFT_FREE

from ..experiments.reports import edge_table
from ..posterior import PosteriorSettings
from ..posterior.averaged.cases import coded
from ..posterior.averaged.structure import Structure

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

_ORDERS = 400


def learned_graph(study: Study) -> tuple["nx.DiGraph[Any]", "pd.DataFrame"]:
    """The best graph that was drawn, and the chance of each edge."""
    import networkx as nx

    graph, trials = study.graph, study.trials
    if not len(trials):
        raise CausalGymError(f"{study.rows.sheet.name} has no trials to fit.")
    roots = dict.fromkeys(np.flatnonzero((trials.treatments != LEFT_FREE).all(axis=0)).tolist())
    cases, rng = coded(graph, trials).cases, np.random.default_rng(0)
    structure = Structure(cases, graph, roots, None, PosteriorSettings(), _ORDERS, rng)
    learned: nx.DiGraph[Any] = nx.DiGraph()
    learned.add_nodes_from(graph.nodes)
    for node, parents in enumerate(structure.likeliest_parents()):
        learned.add_edges_from((graph.nodes[parent], graph.nodes[node]) for parent in sorted(parents))
    return learned, edge_table(
        graph.nodes, structure.edge_chances, (trials.treatments != LEFT_FREE).any(axis=0)
    )
