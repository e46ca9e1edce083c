"""Minimal and possibly-optimal intervention sets (Lee and Bareinboim 2018)."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from causal_gym.errors import CausalGymError, amount
from causal_gym.formats import NetworkSource, read_network
from causal_gym.indexed.problem import resolve_target
from causal_gym.interventions.builders import assignments
from causal_gym.interventions.sequence import MAX_ARMS, Intervention
from causal_gym.networks import hidden as hiding
from causal_gym.networks.graph import Graph, Node
from causal_gym.problem import Problem, indexed_of

_MOST_VISITS = 3_000_000


def minimal_interventions(
    network: NetworkSource | Problem,
    target: Node | None = None,
    *,
    hidden: Iterable[Node] | None = None,
    nodes: Iterable[Node] | None = None,
) -> Sequence[Intervention]:
    """Every assignment to every minimal set. Any other intervention pays the same as one of these.

    A set is minimal if each member is still an ancestor of the target once the edges into the set are cut.

    Args:
        network: Any network, or a `Problem`, which brings its own hidden causes.
        target: Defaults to the problem's target, or to the only sink.
        hidden: A network's hidden nodes. Defaults to the model's `latents`.
        nodes: The nodes that can be set, if not all. The others are projected out first, as if they were
            hidden (Lee and Bareinboim 2019).
    """
    diagram = _Diagram(network, target, hidden, nodes)
    require_safe_pruning("minimal", _prices(network))
    return diagram.arms(diagram.minimal_sets())


def possibly_optimal_interventions(
    network: NetworkSource | Problem,
    target: Node | None = None,
    *,
    hidden: Iterable[Node] | None = None,
    nodes: Iterable[Node] | None = None,
) -> Sequence[Intervention]:
    """Every assignment to every possibly-optimal set. Whatever the tables, one of these pays most.

    Without hidden causes the only such set is the target's parents.

    Args:
        network: A pgmpy model, a path, a repository name or a `Problem`.
        target: The node that pays. By default it is the problem's target, or the only sink.
        hidden: The nodes that are never seen. By default they are the model's latents.
        nodes: The nodes that may be set. By default all may.

    >>> sorted(possibly_optimal_interventions("asia", "dysp")[0])
    ['bronc', 'either']
    """
    diagram = _Diagram(network, target, hidden, nodes)
    require_safe_pruning("possibly-optimal", _prices(network))
    return diagram.arms(diagram.possibly_optimal_sets())


def require_safe_pruning(name: str, prices: Collection[float]) -> None:
    """Refuse a named set that may lack the best arm at these prices."""
    if name == "possibly-optimal" and any(prices):
        raise CausalGymError(
            "The possibly-optimal sets ignore costs, so they may lack the best arm. Take the minimal sets."
        )
    if name == "minimal" and min(prices, default=0) < 0:
        raise CausalGymError("With a negative cost, the minimal sets may lack the best arm. Take all sets.")


def _prices(source: NetworkSource | Problem) -> Sequence[float]:
    return indexed_of(source).rewards.prices if isinstance(source, Problem) else []


class _Diagram:
    """The observed graph, its groups of nodes that share a hidden cause, and the target."""

    def __init__(
        self,
        source: NetworkSource | Problem,
        target: Node | None,
        hidden: Iterable[Node] | None,
        nodes: Iterable[Node] | None,
    ) -> None:
        if isinstance(source, Problem):
            if hidden is not None:
                raise CausalGymError(
                    "A Problem has no hidden nodes to name: it lists its confounders itself."
                )
            if target is None and len(source.payoffs) > 1:
                raise CausalGymError(
                    "These sets are for one target, but the problem has several utilities. Name one."
                )
            self.graph, confounders = indexed_of(source).graph, dict(source.confounders)
            target = source.target if target is None else target
        else:
            network = read_network(source)
            unseen = hiding.hidden_nodes(network, hidden, target)
            self.graph, confounders = hiding.project(network.graph, unseen)
        self.target = resolve_target(self.graph, target)
        if nodes is not None:
            name = self.graph.nodes[self.target]
            self.graph, confounders = _among(
                self.graph, confounders, {self.target, *self.graph.indices(nodes)}
            )
            self.target = self.graph.index(name)
        self.groups = [self.graph.indices(nodes) for nodes in confounders.values()]
        self._groups_of: list[list[int]] = [[] for _ in self.graph.nodes]
        for index, group in enumerate(self.groups):
            for node in group:
                self._groups_of[node].append(index)
        self._visits = 0

    def minimal_sets(self) -> Iterator[tuple[int, ...]]:
        """Going towards the roots, each node that still reaches the target is either set or left free."""

        def parents_mask(node: int) -> int:
            return sum(1 << parent for parent in self.graph.parents[node])

        yield ()
        pending: list[tuple[tuple[int, ...], int]] = [((), parents_mask(self.target))]
        while pending:
            chosen, reaching = pending.pop()
            if reaching:
                node = reaching.bit_length() - 1
                reaching ^= 1 << node
                yield (node, *chosen)
                pending += [(chosen, reaching | parents_mask(node)), ((node, *chosen), reaching)]

    def possibly_optimal_sets(self) -> Iterator[frozenset[int]]:
        """Their Algorithm 1: each set is the border of a territory, and cutting a node leads to more."""
        territory, border = self._territory(frozenset(range(len(self.graph.nodes))))
        yield border
        pending = [(territory, self.target, frozenset[int]())]
        while pending:
            within, latest, passed = pending.pop()
            tried = set(passed)  # their O: the sets with these nodes have been found
            for node in sorted((node for node in within if node < latest), reverse=True):
                territory, border = self._territory(within, node)
                if border.isdisjoint(tried):
                    yield border
                    if min(territory) < node:
                        pending.append((territory, node, frozenset(tried)))
                tried.add(node)

    def _territory(self, within: frozenset[int], cut: int = -1) -> tuple[frozenset[int], frozenset[int]]:
        """The target, grown by descendants and shared causes among its free ancestors, and their parents."""
        parents = self.graph.parents
        children: dict[int, list[int]] = {self.target: []}
        free = [self.target]
        for node in free:
            for parent in parents[node]:
                if parent in children:
                    children[parent].append(node)
                elif parent != cut and parent in within:
                    children[parent] = [node]
                    free.append(parent)
        self._visits += len(free)
        if self._visits > _MOST_VISITS:
            raise CausalGymError(
                f"Finding these sets takes too long; the limit is {_MOST_VISITS:,} visits to nodes."
            )
        grown, used = [self.target], set()
        outside = set(free[1:])
        for node in grown:
            joined = children[node]
            for group in self._groups_of[node]:
                if group not in used:
                    used.add(group)
                    joined += self.groups[group]
            for other in joined:
                if other in outside:
                    outside.remove(other)
                    grown.append(other)
        territory = frozenset(grown)
        return territory, frozenset(parent for node in grown for parent in parents[node]) - territory

    def arms(self, sets: Iterable[Collection[int]]) -> Sequence[Intervention]:
        """Every assignment to the sets, smaller sets first. They are counted before any is made."""
        found, count = [], 0
        for members in sets:
            found.append(sorted(members))
            count += math.prod(self.graph.n_states[node] for node in members)
            if count > MAX_ARMS:
                raise CausalGymError(
                    f"That makes at least {amount(count)} interventions; the limit is {MAX_ARMS:,}."
                )
        found.sort(key=lambda members: (len(members), members))
        used = sorted({node for members in found for node in members})
        groups = [
            np.searchsorted(used, list(group)).astype(np.int32) for _, group in itertools.groupby(found, len)
        ]
        return assignments(self.graph, used, groups)


def _among(
    graph: Graph, confounders: hiding.Confounders, kept: Collection[int]
) -> tuple[Graph, hiding.Confounders]:
    """The projection onto some nodes, for which each hidden cause is first made a root."""
    n_causes = len(confounders)
    causes = [
        [cause for cause, own in enumerate(confounders.values()) if name in own] for name in graph.nodes
    ]
    whole = Graph(
        (*(object() for _ in confounders), *graph.nodes),
        (*[(0,)] * n_causes, *graph.states),
        (
            *[()] * n_causes,
            *(
                (*own, *(n_causes + one for one in parents))
                for own, parents in zip(causes, graph.parents, strict=True)
            ),
        ),
    )
    return hiding.project(whole, {node for node in range(len(whole.nodes)) if node - n_causes not in kept})
