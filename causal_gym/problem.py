"""What an agent may know."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from causal_gym._support.arrays import Floats, Ints, read_only
from causal_gym.errors import CausalGymError, listing, whole_number
from causal_gym.formats.graphs import is_unknown, read_graph
from causal_gym.indexed.problem import DEFAULT_MEMORY_LIMIT, IndexedProblem
from causal_gym.interventions.sequence import Intervention
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.networks.hidden import Confounders
from causal_gym.networks.known import checked_known

if TYPE_CHECKING:
    import networkx as nx

DEFAULT_HORIZON = 1000


class Problem:
    """A causal bandit without its true tables. It is immutable.

    An environment gives its own as `env.problem`. Build one yourself to run real experiments.

    Args:
        graph: A networkx `DiGraph` over the observed nodes, text such as `"Ad -> Trust -> Buy"`, or a file.
            `"unknown"` says that nothing is known of the edges. The nodes are then those of `states`.
        states: The state names of every node for which the graph has none, or `float` for a numeric node.
        target: As for `CausalBanditEnv`.
        target_state: As for `CausalBanditEnv`.
        interventions: As for `CausalBanditEnv`.
        horizon: The number of experiments planned (T).
        known: Tables that are given. An array is indexed `[parent 1]...[parent n][state]` in the order of
            `graph.predecessors(node)`; a Series, DataFrame or `TabularCPD` is matched by its labels.
            A row that is NaN or absent is unknown.
        confounders: For each hidden cause, by any name, the nodes that share it.
        memory_limit: The most bytes that one query of exact inference may take.
        payoff: As for `CausalBanditEnv`.
        costs: As for `CausalBanditEnv`.
        minimise: As for `CausalBanditEnv`.
        context: As for `CausalBanditEnv`.
    """

    def __init__(
        self,
        graph: "nx.DiGraph[Any] | str | os.PathLike[str]",
        states: Mapping[Node, Any],
        *,
        target: Node | None = None,
        target_state: State | None = None,
        interventions: Iterable[Mapping[Node, Any]] | None = None,
        horizon: int = DEFAULT_HORIZON,
        known: Mapping[Node, Any] | None = None,
        confounders: Mapping[Node, Iterable[Node]] | None = None,
        memory_limit: int = DEFAULT_MEMORY_LIMIT,
        payoff: Mapping[State, float] | None = None,
        costs: Mapping[Node, Any] | None = None,
        minimise: bool = False,
        context: Iterable[Node] | None = None,
    ) -> None:
        shared: Confounders = {}
        if is_unknown(graph):
            if known or confounders:
                raise CausalGymError("Known tables and confounders need a graph, and this one is unknown.")
            structure = Graph.from_names(states, dict.fromkeys(states, ()))
        elif isinstance(graph, str | os.PathLike):
            structure, shared = read_graph(graph, lambda _: states).projected(states)
        else:
            structure = graph_from_networkx(graph, states)
        if not isinstance(confounders, Mapping | None):
            raise CausalGymError(
                f"confounders must map each hidden cause to its nodes, not be {confounders!r}."
            )
        shared |= {
            cause: tuple(structure.nodes[node] for node in sorted(set(structure.indices(nodes))))
            for cause, nodes in (confounders or {}).items()
        }
        indexed = IndexedProblem.resolve(
            structure,
            target,
            target_state,
            interventions,
            memory_limit,
            payoff=payoff,
            costs=costs,
            minimise=minimise,
            context=context,
            graph_is_known=not is_unknown(graph),
        )
        self._fill(indexed, horizon, checked_known(structure, known), shared)

    @classmethod
    def _from_indexed(
        cls, indexed: IndexedProblem, horizon: int, known: dict[Node, Floats], confounders: Confounders
    ) -> "Problem":
        problem = cls.__new__(cls)
        problem._fill(indexed, horizon, known, confounders)
        return problem

    def _fill(
        self, indexed: IndexedProblem, horizon: int, known: dict[Node, Floats], confounders: Confounders
    ) -> None:
        self._indexed = indexed
        self._horizon = whole_number("horizon", horizon, 1)
        self._known = known
        self._confounders = confounders

    @property
    def nodes(self) -> tuple[Node, ...]:
        """The observed nodes in the order of an observation, which is topological if the graph is known."""
        return self._indexed.graph.nodes

    @property
    def states(self) -> Mapping[Node, Any]:
        """Each node's states, into which an observation holds an index, or `float` if it is numeric."""
        return MappingProxyType(self._states)

    @property
    def parents(self) -> Mapping[Node, tuple[Node, ...]]:
        """Each node's parents, in the order of its table's axes."""
        return MappingProxyType(self._parents)

    @cached_property
    def _states(self) -> dict[Node, Any]:
        graph = self._indexed.graph
        return {
            name: float if node in graph.numeric else graph.states[node]
            for node, name in enumerate(graph.nodes)
        }

    @cached_property
    def _parents(self) -> dict[Node, tuple[Node, ...]]:
        return {name: self._indexed.graph.parent_names(node) for node, name in enumerate(self.nodes)}

    @property
    def graph(self) -> "nx.DiGraph[Any]":
        """A new networkx graph of the observed nodes."""
        import networkx as nx

        graph: nx.DiGraph[Any] = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((parent, node) for node, parents in self._parents.items() for parent in parents)
        return graph

    @property
    def graph_is_known(self) -> bool:
        """Whether a graph was given, right or wrong. If not, `graph` and `parents` have no edges."""
        return self._indexed.graph_is_known

    @property
    def target(self) -> Node:
        """The node that decides the reward or, if several utilities do, the first."""
        return self.nodes[self._indexed.target]

    @property
    def target_states(self) -> tuple[State, ...]:
        """The states of the target that pay most, which is 1 unless there is a payoff. A number has none."""
        payoff = self.payoffs[self.target]
        return tuple(state for state, pays in payoff.items() if pays == max(payoff.values()))

    @property
    def payoffs(self) -> Mapping[Node, Mapping[State, float]]:
        """What each state pays, of the target or of each utility."""
        graph, terms = self._indexed.graph, self._indexed.rewards.terms
        return {
            graph.nodes[node]: dict(
                zip(graph.states[node], payoff.tolist(), strict=node not in graph.numeric)
            )
            for node, payoff, arms in terms
            if arms is None
        }

    @property
    def minimise(self) -> bool:
        """Whether the reward is minus the target's value or payoff. `payoffs` have that sign already."""
        return self._indexed.rewards.is_minimised

    @property
    def costs(self) -> Floats:
        """Each arm's cost, apart from the prices of the states that a policy of it may choose."""
        self._indexed.arms.require_listed("An array of costs")
        costs = self._indexed.rewards.listed_costs
        return read_only(np.zeros(len(self.interventions)) if costs is None else costs.view())

    @property
    def reward_range(self) -> tuple[float, float]:
        """Bounds on the reward of any experiment, costs included. A numeric target has infinite ones."""
        return self._indexed.rewards.range

    @property
    def interventions(self) -> Sequence[Intervention]:
        """The arms, in the order of the actions. Each is a new dict from node to state or `Soft`."""
        return self._indexed.interventions

    @property
    def context(self) -> tuple[Node, ...]:
        """The nodes that are seen before acting, in the order of `observation["context"]`."""
        return self._indexed.contexts.names

    @property
    def horizon(self) -> int:
        """The number of experiments (T)."""
        return self._horizon

    @property
    def known(self) -> Mapping[Node, Floats]:
        """The tables that are given, indexed `[parent 1]...[parent n][state]`, with NaN in unknown rows."""
        return MappingProxyType({node: read_only(table.view()) for node, table in self._known.items()})

    @property
    def confounders(self) -> Mapping[Node, tuple[Node, ...]]:
        """For each hidden cause, the observed nodes that share it."""
        return MappingProxyType(self._confounders)

    def __repr__(self) -> str:
        plain = self._indexed.rewards.is_plain
        goal = f"{self.target!r} in [{listing(self.target_states)}]" if plain else goal_of(self)
        context = f", context [{listing(self.context)}]" if self.context else ""
        return (
            f"<Problem: {len(self.nodes)} nodes{' in an unknown graph' * (not self.graph_is_known)}, {goal}, "
            f"{len(self.interventions):,} arms{context}, horizon {self.horizon:,}>"
        )


def indexed_of(problem: Problem) -> IndexedProblem:
    """A problem in indices, for the library's own algorithms."""
    if not isinstance(problem, Problem):
        raise CausalGymError(
            f"Expected a Problem, such as env.unwrapped.problem, not {type(problem).__name__}."
        )
    return problem._indexed


def rescaled(problem: Problem, *, with_costs: bool = True) -> Problem:
    """The problem in the units in which its rewards, or its payoffs alone, run from 0 to 1."""
    indexed = indexed_of(problem).rescaled(with_costs=with_costs)
    if indexed is problem._indexed:
        return problem
    return Problem._from_indexed(indexed, problem.horizon, problem._known, problem._confounders)


def goal_of(problem: Problem, *, equals: str = " = ", joint: str = " or ") -> str:
    """What pays, in words."""
    rewards = indexed_of(problem).rewards
    if rewards.is_plain:
        return f"{problem.target}{equals}{joint.join(map(str, problem.target_states))}"
    names = list(map(str, problem.payoffs))
    has_costs = rewards.costs is not None or rewards.terms[-1].arms is not None
    if rewards.is_numeric:
        return f"{'minus ' * problem.minimise}{problem.target}{' less costs' * has_costs}"
    return (
        f"payoff of {' + '.join(names) if len(names) < 4 else f'{len(names)} utilities'}"
        + " less costs" * has_costs
    )


def observation_space_of(indexed: IndexedProblem) -> Any:
    """What an environment shows of a problem."""
    outcomes = _outcome_space(indexed.graph)
    if not indexed.context:
        return outcomes
    return spaces.Dict(outcome=outcomes, context=spaces.MultiDiscrete(indexed.contexts.sizes))


def first_observation(space: Any, context: Ints | None) -> Any:
    """The observation of a reset: zeros, beside the first context if there is one."""
    outcomes = space if context is None else space["outcome"]
    zeros = np.zeros(outcomes.shape, outcomes.dtype)
    return zeros if context is None else {"outcome": zeros, "context": context}


def outcome_in(observation: Any) -> Any:
    """The part of an observation that shows the last experiment."""
    return observation.get("outcome") if isinstance(observation, Mapping) else observation


def _outcome_space(graph: Graph) -> Any:
    if not graph.numeric:
        return spaces.MultiDiscrete(list(graph.n_states))
    is_numeric = graph.is_numeric
    highest = np.maximum(graph.n_states, 2) - 1  # Gymnasium warns of equal bounds.
    low, high = np.where(is_numeric, -np.inf, 0), np.where(is_numeric, np.inf, highest)
    return spaces.Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


def graph_from_networkx(graph: "nx.DiGraph[Any]", states: Mapping[Node, Sequence[State]]) -> Graph:
    """A checked copy of a networkx graph, with state names."""
    if not hasattr(graph, "predecessors"):
        raise CausalGymError(f"The graph must be a networkx DiGraph, not {type(graph).__name__}.")
    if missing := [node for node in graph if node not in states]:
        raise CausalGymError(f"No states are given for {listing(missing)}.")
    if extra := [node for node in states if node not in graph]:
        raise CausalGymError(f"States are given for {listing(extra)}, which the graph lacks.")
    parents = {node: list(graph.predecessors(node)) for node in graph}
    return Graph.from_names({node: states[node] for node in graph}, parents)
