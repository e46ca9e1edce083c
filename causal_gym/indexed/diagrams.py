"""An influence diagram's arms, which must settle every decision that matters."""

from collections.abc import Collection, Sequence

import numpy as np

from causal_gym._support.text import described
from causal_gym.errors import CausalGymError
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.interventions.arms import FREE
from causal_gym.interventions.policies import policy_interventions, visible_parents
from causal_gym.interventions.sequence import Intervention
from causal_gym.interventions.unlisted import UnlistedArms
from causal_gym.networks.graph import Graph, Node


def all_policies(
    graph: Graph, decisions: Collection[Node], target: int | None, hidden: Collection[int]
) -> Sequence[Intervention] | None:
    """Every policy for the decisions, or for those above a target. None if there are no such decisions."""
    above = range(len(graph.nodes)) if target is None else set(graph.ancestry(graph.parents[target]))
    chosen = [name for name in decisions if graph.index(name) in above]
    return (
        policy_interventions(graph, visible_parents(graph, chosen, {graph.nodes[own] for own in hidden}))
        if chosen
        else None
    )


def require_decided(indexed: IndexedProblem, decisions: Collection[Node]) -> None:
    """A decision has no table, so an arm may leave it free only where it cannot affect the reward."""
    graph, arms = indexed.graph, indexed.arms
    for node in sorted(set(graph.indices(decisions)) & set(indexed.rewarding_nodes())):
        if isinstance(arms, UnlistedArms):
            if node not in arms.always_set:
                raise CausalGymError(
                    f"Some arms leave the decision {graph.nodes[node]!r} open. Set it in all."
                )
            continue
        for arm in np.flatnonzero(arms.column(node) == FREE).tolist():
            forced = [own for own, code in arms.treatments(arm).items() if code < graph.n_states[own]]
            if node in graph.ancestry(indexed.rewards.nodes, cut=forced):
                raise CausalGymError(
                    f"Arm {arm} ({described(indexed.interventions[arm])}) leaves the decision "
                    f"{graph.nodes[node]!r} open. Give it a state or a Policy."
                )
