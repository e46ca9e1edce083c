"""Sets of interventions by name, as the command line and sweep files give them."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from causal_gym.errors import CausalGymError, suggest, whole_number
from causal_gym.indexed.problem import resolve_target
from causal_gym.indexed.rewards import all_prices, price_lists
from causal_gym.interventions.builders import (
    all_interventions,
    budgeted_interventions,
    interventions_up_to,
    of_sizes,
)
from causal_gym.interventions.policies import policy_interventions, visible_parents
from causal_gym.interventions.sequence import Intervention
from causal_gym.interventions.soft import Policy, Soft
from causal_gym.networks.graph import Graph, Node
from causal_gym.networks.network import Network
from causal_gym.search.where_to_intervene import (
    minimal_interventions,
    possibly_optimal_interventions,
    require_safe_pruning,
)

ARM_SETS = (
    "single",
    "up-to:K",
    "size:K",
    "all",
    "budget:B",
    "exactly:B",
    "policies",
    "minimal",
    "possibly-optimal",
)


def named_interventions(
    graph: Graph,
    target: Node | None,
    hidden: Collection[Node],
    name: str,
    nodes: str | Iterable[Node] | None,
    costs: Mapping[Node, Any] | None = None,
    context: Iterable[Node] = (),
) -> Sequence[Intervention]:
    """The set called `name` over `nodes`: "roots", "ancestors" (of the target) or a list.

    The first two leave out the context and its causes.
    """
    seen_first = graph.indices(context)
    unsettable = {*hidden, *(graph.nodes[node] for node in graph.ancestry(seen_first))}
    is_file = name.lower().endswith(".json")
    if nodes is not None and is_file:
        raise CausalGymError(f"The set {name!r} chooses its own nodes, so it takes no list of them.")
    if is_file:
        return interventions_from_file(Path(name))
    if name in ("minimal", "possibly-optimal"):
        if seen_first and name != "minimal":
            raise CausalGymError(
                "The possibly-optimal sets may lack the arm that is best in one context. Use the minimal "
                "sets."
            )
        nodes = "ancestors" if seen_first and nodes is None else nodes
        require_safe_pruning(name, all_prices(price_lists(graph, costs)))
        builder = minimal_interventions if name == "minimal" else possibly_optimal_interventions
        settable = None if nodes is None else _members(graph, target, unsettable, nodes)
        return builder(Network(graph, np.empty(0)), target, hidden=hidden, nodes=settable)
    kind, _, size = name.partition(":")
    budgeted = kind in ("budget", "exactly")
    usual = "roots" if budgeted else "ancestors"
    members = _members(graph, target, unsettable, usual if nodes is None else nodes)
    if name == "single":
        return interventions_up_to(graph, members, 1)
    if name == "all":
        return all_interventions(graph, members)
    if name == "policies":
        unused = {*hidden, *(graph.nodes[node] for node in seen_first)}
        return policy_interventions(graph, visible_parents(graph, members, unused))
    if kind == "up-to" and size.isdecimal():
        return interventions_up_to(graph, members, int(size))
    if kind == "size" and size.isdecimal():
        count = whole_number("The size of an arm", int(size), 1, len(members))
        return of_sizes(graph, graph.indices(members), range(count, count + 1))
    if budgeted and size.isdecimal():
        return budgeted_interventions(graph, members, int(size), exact=kind == "exactly")
    raise CausalGymError(f"There is no set of interventions {name!r}. {suggest(name, ARM_SETS)}")


def require_blind(name: str, nodes: str | Iterable[Node] | None) -> None:
    """Refuse a set that is read off the true graph, where agents are told another."""
    if name in ("minimal", "possibly-optimal", "policies") or nodes in ("roots", "ancestors"):
        raise CausalGymError(
            f"{nodes if nodes in ('roots', 'ancestors') else name!r} is read off the true graph, and would "
            "tell agents about it. Take a set such as single or up-to:2, over a list of nodes or over all."
        )


def listed_interventions(arms: Any) -> Any:
    """Arms from JSON or TOML, where a list or a table in place of a state is a `Soft` or a `Policy`."""
    if not isinstance(arms, list):
        return arms
    return [
        {node: _setting(value) for node, value in arm.items()} if isinstance(arm, dict) else arm
        for arm in arms
    ]


def _setting(value: Any) -> Any:
    if isinstance(value, dict) and any(isinstance(own, dict) for own in value.values()):
        return Policy(value)
    return Soft(value) if isinstance(value, list | dict) else value


def _members(
    graph: Graph, target: Node | None, unsettable: Collection[Node], nodes: str | Iterable[Node]
) -> list[Node]:
    if nodes not in ("roots", "ancestors"):
        return [graph.nodes[node] for node in graph.indices(nodes)]
    index = resolve_target(graph, target)
    chosen = graph.roots if nodes == "roots" else graph.ancestry([index])
    return [graph.nodes[node] for node in chosen if node != index and graph.nodes[node] not in unsettable]


def interventions_from_file(path: Path) -> list[Intervention]:
    """The arms that a JSON file lists."""
    try:
        arms = json.loads(path.read_bytes())
    except ValueError as error:
        raise CausalGymError(f"{path} is not JSON: {error}.") from None
    if not isinstance(arms, list):
        raise CausalGymError(f"{path} must hold a list of interventions.")
    return list(listed_interventions(arms))
