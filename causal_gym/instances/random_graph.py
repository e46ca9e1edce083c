"""Random graphs with random tables."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.seeding import Stream, generator
from causal_gym.env import CausalBanditEnv
from causal_gym.errors import CausalGymError, amount, suggest, whole_number
from causal_gym.formats.limits import MAX_NETWORK_ENTRIES
from causal_gym.instances.factories import entry_point, unless_paid
from causal_gym.networks.graph import Graph
from causal_gym.networks.network import Network
from causal_gym.search.named_sets import listed_interventions, named_interventions, require_blind

_MOST_NODES, _MOST_STATES = 2000, 1000
_SHARP, _EFFECT = 0.2, 1.0  # a Dirichlet parameter, and the deviation of an effect on the log-odds


def _additive(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    logits = np.zeros(shape) + rng.normal(0, _EFFECT / 2, shape[-1])
    for axis, size in enumerate(shape[:-1]):
        np.moveaxis(logits, axis, -2)[...] += rng.normal(0, _EFFECT, (size, shape[-1]))
    return np.exp(logits)


_WEIGHTS: dict[str, Callable[[tuple[int, ...], np.random.Generator], Floats]] = {
    "uniform": lambda shape, rng: rng.standard_exponential(shape),
    "sharp": lambda shape, rng: rng.standard_gamma(_SHARP, shape) + 1e-300,
    "additive": _additive,
}


@entry_point
def random_graph(
    *,
    nodes: int = 10,
    states: int = 2,
    density: float | None = None,
    most_parents: int = 4,
    tables: str = "uniform",
    graph_seed: int = 0,
    interventions: Any = "single",
    **options: Any,
) -> CausalBanditEnv:
    """`RandomGraph-v0`: bring Y to the state 1, by setting the other nodes X1, X2 and so on.

    The nodes are put in a random order with Y last, so their names say nothing of the edges.

    Args:
        nodes: Their number, with Y.
        states: The number of states of each.
        density: The chance of each edge that the order allows. By default it is 3 / nodes, and at most 1.
            Y has at least one parent.
        most_parents: A node that drew more keeps so many of them, at random.
        tables: `"uniform"` draws each row uniformly from the simplex. `"sharp"` draws rows that are nearly
            certain. In `"additive"` tables the parents' effects on the log-odds add up.
        graph_seed: Decides the graph and the tables. A sweep gives each run its own, unless you set this.
        interventions: A list, or a set over all nodes but Y, such as `"single"`, `"up-to:2"` or `"size:3"`.
        options: `graph`, `horizon` and the other keywords of `CausalBanditEnv`.
    """
    count, width = (
        whole_number("nodes", nodes, 2, _MOST_NODES),
        whole_number("states", states, 2, _MOST_STATES),
    )
    most = whole_number("most_parents", most_parents, 1)
    if not (density is None or (isinstance(density, Real) and 0 <= density <= 1)):
        raise CausalGymError(f"density is the chance of an edge, from 0 to 1, and not {density!r}.")
    if not isinstance(tables, str) or tables not in _WEIGHTS:
        raise CausalGymError(f"There are no tables of the kind {tables!r}. {suggest(tables, _WEIGHTS)}")
    rng, names = (
        generator(whole_number("graph_seed", graph_seed, 0), Stream.GRAPH),
        [f"X{n}" for n in range(1, count)],
    )
    order, parents = [*(names[own] for own in rng.permutation(count - 1)), "Y"], {}
    for place, name in enumerate(order):
        n_parents = max(
            min(rng.binomial(place, min(3 / count, 1) if density is None else density), most), name == "Y"
        )
        parents[name] = [order[own] for own in sorted(rng.choice(place, int(n_parents), replace=False))]
    graph = Graph.from_names(dict.fromkeys([*names, "Y"], range(width)), parents)
    if graph.n_entries > MAX_NETWORK_ENTRIES:
        raise CausalGymError(
            f"The tables would have {amount(graph.n_entries)} entries, and the limit is "
            f"{MAX_NETWORK_ENTRIES:,}. Lower most_parents or states."
        )
    weights = [_WEIGHTS[tables](graph.shape(node), rng).ravel() for node in range(count)]
    if isinstance(interventions, str):
        if options.get("graph") is not None:
            require_blind(interventions, None)
        settable = [
            name
            for name in names
            if name not in {*(options.get("hidden") or ()), *(options.get("context") or ())}
        ]
        interventions = named_interventions(
            graph, "Y", (), interventions, None if interventions.endswith(".json") else settable
        )
    network = Network(graph, graph.normalised(np.concatenate(weights)))
    return CausalBanditEnv(
        network, "Y", unless_paid(1, options), listed_interventions(interventions), **options
    )
