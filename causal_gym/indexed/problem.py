"""A causal bandit without its tables, in indices: what sampling and inference work from."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.errors import (
    CausalGymError,
    InferenceTooLargeError,
    NamingError,
    amount,
    listing,
    whole_number,
)
from causal_gym.indexed.contexts import Contexts, context_nodes, require_unaffected
from causal_gym.indexed.rewards import Rewards, Term, payoff_of, with_costs
from causal_gym.interventions.arms import Arms, with_levels
from causal_gym.interventions.builders import single_node_interventions
from causal_gym.interventions.rule import Rule, interventions_of
from causal_gym.interventions.sequence import Interventions
from causal_gym.interventions.unlisted import UnlistedArms, bound
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.networks.numeric import require_conditional_gaussian

DEFAULT_MEMORY_LIMIT = 2 * 2**30
_Value = TypeVar("_Value")


class _Cache(dict[Hashable, Any]):
    """Pickles and copies as empty, since its plans can be large and can be made again."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Cache, ()


@dataclass(frozen=True, eq=False)
class IndexedProblem:
    """The graph, the arms and what they pay.

    Attributes:
        memory_limit: The most bytes that one query of exact inference may take.
        cache: Plans made from this problem. It is shared with agents, so it never holds true tables.
        context: The nodes that are seen before acting.
        graph_is_known: If not, `graph` has the nodes and their states, and no edges.
    """

    graph: Graph
    interventions: Interventions
    arms: Arms
    rewards: Rewards
    memory_limit: int
    cache: dict[Hashable, Any] = field(default_factory=_Cache)
    context: tuple[int, ...] = ()
    graph_is_known: bool = True

    @classmethod
    def resolve(
        cls,
        graph: Graph,
        target: Node | None,
        target_state: State | None,
        interventions: Iterable[Mapping[Node, Any]] | None,
        memory_limit: int = DEFAULT_MEMORY_LIMIT,
        *,
        payoff: Mapping[State, float] | None = None,
        costs: Mapping[Node, Any] | None = None,
        utilities: Sequence[Node] = (),
        minimise: bool = False,
        keeps_levels: bool = False,
        context: Iterable[Node] | None = None,
        graph_is_known: bool = True,
    ) -> "IndexedProblem":
        """Check the user's choices and fill in the defaults. The states of `utilities` are their payoffs."""
        terms = [Term(node, np.array(graph.states[node])) for node in graph.indices(utilities)]
        if not terms:
            index = resolve_target(graph, target)
            terms = [Term(index, payoff_of(graph, index, target_state, payoff))]
        if minimise not in (True, False):
            raise CausalGymError(f"minimise must be True or False, not {minimise!r}.")
        terms = [term._replace(payoff=0.0 - term.payoff) if minimise else term for term in terms]
        paying = [term.node for term in terms]
        require_conditional_gaussian(graph, but=paying[0])
        seen_first = context_nodes(graph, context, paying)
        if interventions is None:
            unsettable = {*paying, *graph.ancestry(seen_first)}
            causes = graph.ancestry(paying) if graph_is_known else range(len(graph.nodes))
            settable = [graph.nodes[node] for node in causes if node not in unsettable and graph.states[node]]
            interventions = single_node_interventions(graph, settable)
        interventions = interventions_of(interventions)
        if graph.numeric and isinstance(interventions, Rule):
            raise CausalGymError(
                f"Where some nodes are numeric the arms must be listed, and {amount(len(interventions))} "
                "are too many."
            )
        arms = bound(interventions, graph := with_levels(graph, interventions, keeps=keeps_levels))
        for node in paying:
            if isinstance(arms, UnlistedArms):
                if node in arms.members:
                    raise CausalGymError(
                        f"Some interventions set the target {graph.nodes[node]!r}, which no arm may do."
                    )
            elif len(on_target := arms.setting(node)[0]):
                raise CausalGymError(
                    f"Intervention {on_target[0]} sets the target {graph.nodes[node]!r}, which no arm may do."
                )
        if seen_first:
            require_unaffected(arms, seen_first)
        limit = whole_number("memory_limit", memory_limit, 1)
        return cls(
            graph,
            interventions,
            arms,
            replace(with_costs(terms, arms, costs), is_minimised=bool(minimise)),
            limit,
            context=seen_first,
            graph_is_known=graph_is_known,
        )

    @cached_property
    def contexts(self) -> Contexts:
        """The joint states of the context's nodes."""
        return Contexts(self.graph, self.context)

    @property
    def target(self) -> int:
        """The node of the first term."""
        return self.rewards.terms[0].node

    @property
    def payoff(self) -> Floats:
        """What each state of the target pays."""
        return self.rewards.terms[0].payoff

    @property
    def is_listed(self) -> bool:
        """Whether the arms are listed, and not given by a rule."""
        return not isinstance(self.arms, UnlistedArms)

    def observing(self) -> "IndexedProblem":
        """The same graph and payoffs, with pure observation as the only arm."""

        def build() -> IndexedProblem:
            nothing, terms = Interventions.of([{}]), self.rewards.terms
            rewards = Rewards(terms, is_rescaled=self.rewards.is_rescaled)
            return IndexedProblem(
                self.graph, nothing, Arms.bind(nothing, self.graph), rewards, self.memory_limit
            )

        return self.cached("observing", build)

    def shortlisted(self, actions: Ints) -> "IndexedProblem":
        """The problem with only these of a rule's arms, listed."""
        arms, costs = cast("UnlistedArms", self.arms), self.rewards.costs
        options = arms.rule.options_of(actions.tolist())
        rewards = replace(self.rewards, costs=None if costs is None else costs[actions])
        return IndexedProblem(
            self.graph, arms.rule.listing(options), arms.with_options(options), rewards, self.memory_limit
        )

    def paying(self, rewards: Rewards) -> "IndexedProblem":
        """The same graph and arms with other rewards."""
        return replace(self, rewards=rewards, cache=_Cache())

    def rescaled(self, *, with_costs: bool = True) -> "IndexedProblem":
        """The problem with rewards from 0 to 1, as agents work with it."""
        if self.rewards.is_plain or self.rewards.is_rescaled or self.rewards.is_numeric:
            return self
        return self.cached(
            ("rescaled", with_costs),
            lambda: self.paying(self.rewards.rescaled(self.arms, with_costs=with_costs)),
        )

    def cached(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """Make something that depends on the problem alone once, and remember a refusal as well."""
        if key not in self.cache:
            try:
                self.cache[key] = make()
            except InferenceTooLargeError as refusal:
                self.cache[key] = InferenceTooLargeError(*refusal.args)
        value = self.cache[key]
        if isinstance(value, InferenceTooLargeError):
            raise InferenceTooLargeError(*value.args)
        return cast("_Value", value)

    def rewarding_nodes(self) -> list[int]:
        """The nodes whose tables can bear on the reward: its ancestry, short of what every arm forces."""
        forced = self.arms.always_forced
        ancestry = self.cached("free ancestry", lambda: self.graph.ancestry(self.rewards.nodes, cut=forced))
        return [node for node in ancestry if node not in forced]

    def on_graph(self, graph: Graph) -> "IndexedProblem":
        """The same arms and target on another graph that has their nodes."""
        if graph is self.graph:
            return self
        rewards = self.rewards.moved(graph.indices(self.graph.nodes))
        arms = bound(self.interventions, graph := with_levels(graph, self.interventions))
        context = tuple(graph.indices(self.contexts.names))
        return IndexedProblem(graph, self.interventions, arms, rewards, self.memory_limit, context=context)


def resolve_target(graph: Graph, target: Node | None) -> int:
    """The index of the named target, or of the only sink."""
    if target is not None:
        return graph.index(target)
    if len(graph.sinks) > 1:
        sinks = listing(graph.nodes[sink] for sink in graph.sinks)
        raise NamingError(
            f"Name a target, as target= or --target NODE=STATE: there are several sinks, {sinks}."
        )
    return graph.sinks[0]
