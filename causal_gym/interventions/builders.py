"""The usual sets of interventions. A builder lists its arms, or gives their rule if they are too many."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from causal_gym._support.arrays import Ints, starts_of
from causal_gym.errors import CausalGymError, listing, whole_number
from causal_gym.formats import NetworkSource, read_network
from causal_gym.interventions.rule import Rule
from causal_gym.interventions.sequence import MAX_ARMS, Intervention, Interventions
from causal_gym.networks.graph import Graph, Node, State, first_repeat

MAX_SETTINGS = 100_000_000  # over all arms: a budgeted arm sets every listed node

StatesSource: TypeAlias = NetworkSource | Graph | Mapping[Node, Sequence[State]]


def single_node_interventions(
    network: StatesSource, nodes: Iterable[Node], *, include_observation: bool = True
) -> Sequence[Intervention]:
    """Each of `nodes` set to each of its states.

    Args:
        network: A pgmpy model, a path, a repository name, a `Problem`, or a mapping from node to states.
        nodes: The nodes that may be set.
        include_observation: Put pure observation, `{}`, first.

    >>> single_node_interventions("asia", ["smoke"])
    [{}, {'smoke': 'yes'}, {'smoke': 'no'}]
    """
    return interventions_up_to(network, nodes, 1, include_observation=include_observation)


def interventions_up_to(
    network: StatesSource, nodes: Iterable[Node], k: int, *, include_observation: bool = True
) -> Sequence[Intervention]:
    """Every way to set from one to `k` of some nodes, with the smaller interventions first.

    Args:
        network: A pgmpy model, a path, a repository name, a `Problem`, or a mapping from node to states.
        nodes: The nodes that may be set.
        k: The most nodes that one arm sets.
        include_observation: Put pure observation, `{}`, first.
    """
    graph, members = _resolve(network, nodes)
    largest = min(whole_number("k", k, 1), len(members))
    return of_sizes(graph, members, range(0 if include_observation else 1, largest + 1))


def all_interventions(
    network: StatesSource, nodes: Iterable[Node], *, partial: bool = True
) -> Sequence[Intervention]:
    """Every combination: each of `nodes` is set to any state or, with `partial`, left free.

    Args:
        network: A pgmpy model, a path, a repository name, a `Problem`, or a mapping from node to states.
        nodes: The nodes that may be set.
        partial: Also let each node be left alone. Otherwise every arm sets all of them.

    >>> len(all_interventions("asia", ["smoke", "asia"]))
    9
    """
    graph, members = _resolve(network, nodes)
    return of_sizes(graph, members, range(0 if partial else len(members), len(members) + 1))


def budgeted_interventions(
    network: StatesSource, nodes: Iterable[Node], budget: int, *, exact: bool = False
) -> Sequence[Intervention]:
    """The arms of Yabe et al.: one to `budget` of `nodes` are switched on, and the others off.

    Each node must be binary, with a state that plainly means on (1, true, yes). With `exact`,
    exactly `budget` nodes are on.

    Args:
        network: A pgmpy model, a path, a repository name, a `Problem`, or a mapping from node to states.
        nodes: The nodes that may be set.
        budget: The most nodes that an arm switches on.
        exact: Switch on exactly that many.
    """
    graph, members = _resolve(network, nodes)
    budget = whole_number("budget", budget, 1)
    if exact and budget > len(members):
        raise CausalGymError(f"An exact budget of {budget} is more than the {len(members)} nodes.")
    sizes = range(budget if exact else 1, min(budget, len(members)) + 1)
    settings = tuple(_off_and_on(graph, node) for node in members)
    rule = Rule(tuple(graph.nodes[node] for node in members), settings, sizes, switches=True)
    if is_too_long(rule):
        return rule
    count = len(rule)
    choices = np.zeros((count, len(members)), dtype=np.int32)
    first = 0
    for size in sizes:
        chosen = _subsets(len(members), size)
        np.put_along_axis(choices[first : first + len(chosen)], chosen, 1, axis=1)
        first += len(chosen)
    return Interventions(
        rule.nodes,
        settings,
        np.arange(count + 1) * len(members),
        np.tile(np.arange(len(members), dtype=np.int32), count),
        choices.ravel(),
    )


def is_too_long(rule: Rule) -> bool:
    """Whether a rule's arms are too many to list."""
    return len(rule) > MAX_ARMS or rule.n_settings > MAX_SETTINGS


def assignments(graph: Graph, members: Sequence[int], groups: Iterable[Ints]) -> Interventions:
    """Every assignment of states to every subset. A group holds equally large subsets of `members`."""
    n_states = np.array([graph.n_states[node] for node in members], dtype=np.int64)
    empty: Ints = np.empty(0, dtype=np.int32)
    sizes, columns, choices = [empty], [empty], [empty]
    for subsets in groups:
        counts = n_states[subsets].prod(axis=1)
        arm_columns = np.repeat(subsets, counts, axis=0)
        rest = np.arange(len(arm_columns)) - np.repeat(starts_of(counts)[:-1], counts)
        arm_choices = np.empty_like(arm_columns)
        for place in reversed(range(subsets.shape[1])):
            rest, arm_choices[:, place] = np.divmod(rest, n_states[arm_columns[:, place]])
        sizes.append(np.full(len(arm_columns), subsets.shape[1], dtype=np.int32))
        columns.append(arm_columns.ravel())
        choices.append(arm_choices.ravel())
    return Interventions(
        tuple(graph.nodes[node] for node in members),
        tuple(graph.states[node] for node in members),
        starts_of(np.concatenate(sizes)),
        np.concatenate(columns),
        np.concatenate(choices),
    )


def _resolve(network: StatesSource, nodes: Iterable[Node]) -> tuple[Graph, list[int]]:
    if isinstance(network, Graph):
        graph = network
    elif isinstance(network, Mapping) or hasattr(network, "interventions"):  # or a Problem
        states: Any = getattr(network, "states", network)
        graph = Graph.from_names(states, dict.fromkeys(states, ()))
    else:
        graph = read_network(network).graph
    members = graph.indices(nodes)
    for node in graph.numeric.intersection(members):
        if not graph.states[node]:
            raise CausalGymError(
                f"{graph.nodes[node]!r} is numeric, so say which values to try. In place of the network, "
                f"pass a dict such as {{{graph.nodes[node]!r}: [0.5, 2.0]}}."
            )
    if len(set(members)) < len(members):
        raise CausalGymError(f"Node {first_repeat(graph.nodes[node] for node in members)!r} is listed twice.")
    return graph, members


def of_sizes(graph: Graph, members: list[int], sizes: range) -> Interventions:
    rule = Rule(
        tuple(graph.nodes[node] for node in members), tuple(graph.states[node] for node in members), sizes
    )
    return (
        rule
        if is_too_long(rule)
        else assignments(graph, members, (_subsets(len(members), size) for size in sizes))
    )


def _subsets(count: int, size: int) -> Ints:
    flat = itertools.chain.from_iterable(itertools.combinations(range(count), size))
    return np.fromiter(flat, dtype=np.int32).reshape(math.comb(count, size), size)


def _off_and_on(graph: Graph, node: int) -> tuple[Any, Any]:
    on, states = graph.yes_state(node), graph.states[node]
    if on is None or len(states) != 2:
        raise CausalGymError(
            "A budgeted set needs binary nodes with a state that means on (1, true, yes), "
            f"but {graph.nodes[node]!r} has {listing(states)}."
        )
    return states[1 - on], states[on]
