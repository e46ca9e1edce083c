"""Minimal and possibly-optimal intervention sets (Lee and Bareinboim 2018)."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from causal_gym import hidden as hiding
from causal_gym.errors import CausalGymError
from causal_gym.formats import NetworkSource, read_network
from causal_gym.graph import Node
from causal_gym.interventions.builders import MAX_ARMS, assignments
from causal_gym.interventions.sequence import Intervention
from causal_gym.layout import resolve_target
from causal_gym.problem import Problem, layout_of


def minimal_interventions(
    network: NetworkSource | Problem, target: Node | None = None, *, hidden: Iterable[Node] | None = None
) -> Sequence[Intervention]:
    """Every assignment to every minimal set. Any other intervention pays the same as one of these.

    A set is minimal if each member is still an ancestor of the target once the edges into the set are cut.

    Args:
        network: Any network, or a `Problem`, which brings its own hidden causes.
        target: Defaults to the problem's target, or to the only sink.
        hidden: A network's hidden nodes. Defaults to the model's `latents`.
    """
    diagram = _Diagram(network, target, hidden)
    return diagram.arms(diagram.minimal_sets())


def possibly_optimal_interventions(
    network: NetworkSource | Problem, target: Node | None = None, *, hidden: Iterable[Node] | None = None
) -> Sequence[Intervention]:
    """Every assignment to every possibly-optimal set. Whatever the tables, one of these is best.

    Without hidden causes the only such set is the target's parents. The arguments are those of
    `minimal_interventions`.

    >>> sorted(possibly_optimal_interventions("asia", "dysp")[0])
    ['bronc', 'either']
    """
    diagram = _Diagram(network, target, hidden)
    return diagram.arms(diagram.possibly_optimal_sets())


class _Diagram:
    """The observed graph, its groups of nodes that share a hidden cause, and the target."""

    def __init__(
        self, source: NetworkSource | Problem, target: Node | None, hidden: Iterable[Node] | None
    ) -> None:
        if isinstance(source, Problem):
            if hidden is not None:
                raise CausalGymError(
                    "A Problem has no hidden nodes to name: it lists its confounders itself."
                )
            self.graph, confounders = layout_of(source).graph, dict(source.confounders)
            target = source.target if target is None else target
        else:
            network = read_network(source)
            unseen = hiding.hidden_nodes(network, hidden, target)
            self.graph, confounders = hiding.project(network.graph, unseen)
        self.target = resolve_target(self.graph, target)
        self.groups = [set(self.graph.indices(nodes)) for nodes in confounders.values()]

    def minimal_sets(self) -> Iterator[frozenset[int]]:
        """Sets grow towards the roots, since an earlier node cannot cut a later one off from the target."""
        pending: list[frozenset[int]] = [frozenset()]
        while pending:
            yield (chosen := pending.pop())
            earliest = min(chosen, default=self.target)
            pending += [
                chosen | {node} for node in self.graph.ancestry([self.target], chosen) if node < earliest
            ]

    def possibly_optimal_sets(self) -> Iterator[frozenset[int]]:
        """Each is the border of a territory, and cutting one more node of a territory leads to all others."""
        pending, seen = [self._territory(frozenset())], set()
        while pending:
            territory = pending.pop()
            border = (
                frozenset(parent for node in territory for parent in self.graph.parents[node]) - territory
            )
            if border not in seen:
                seen.add(border)
                yield border
                pending += [self._territory(border | {node}) for node in territory - {self.target}]

    def _territory(self, cut: frozenset[int]) -> frozenset[int]:
        """The target, grown by descendants and shared hidden causes among its ancestors once `cut` is set."""
        free = set(self.graph.ancestry([self.target], cut)) - cut
        territory, size = {self.target}, 0
        while size < len(territory):
            size = len(territory)
            for group in self.groups:
                if group & territory:
                    territory |= group & free
            territory |= {node for node in free if not territory.isdisjoint(self.graph.parents[node])}
        return frozenset(territory)

    def arms(self, sets: Iterable[frozenset[int]]) -> Sequence[Intervention]:
        """Every assignment to the sets, smaller sets first. They are counted before any is made."""
        found, count = [], 0
        for members in sets:
            found.append(sorted(members))
            count += math.prod(self.graph.n_states[node] for node in members)
            if count > MAX_ARMS:
                raise CausalGymError(
                    f"That makes at least {count:,} interventions; the limit is {MAX_ARMS:,}."
                )
        found.sort(key=lambda members: (len(members), members))
        used = sorted({node for members in found for node in members})
        groups = [
            np.searchsorted(used, list(group)).astype(np.int32) for _, group in itertools.groupby(found, len)
        ]
        return assignments(self.graph, used, groups)
