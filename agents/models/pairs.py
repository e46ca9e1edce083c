"""A problem with a context, as an ordinary problem whose arms are the pairs of a context and an arm.

No arm affects the context or its causes, so their joint distribution may be factorised in any order. If the
context comes first, its nodes are roots, and to see a root in a state is the same as to force it. The other
causes get the parents that they have when they are eliminated from the moral graph, which is what reversing
the edges would give (Shachter 1986). Hidden causes go first, so none is left above the context.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import Ints, starts_of
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.interventions.arms import Arms
from causal_gym.interventions.sequence import Interventions
from causal_gym.networks.graph import Graph, Node
from causal_gym.networks.hidden import Confounders
from causal_gym.problem import indexed_of, outcome_in
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

from .counts import checked_outcome
from .widening import moved_arms, widened_table

if TYPE_CHECKING:
    import pandas as pd


class Pairs:
    """Pair number `context * n_arms + arm` forces that context and does what that arm does.

    Attributes:
        problem: The ordinary problem. Without a context it is the one that was given.
        order: For each of its nodes, the position in the given problem.
    """

    def __init__(self, problem: Problem) -> None:
        self._declared = declared = indexed_of(problem)
        self.contexts, self.n_arms, self.problem = declared.contexts, len(declared.arms), problem
        if not declared.context:
            return
        indexed, confounders = declared.cached(
            ("pairs", repr(problem.confounders)), lambda: _paired(declared, dict(problem.confounders))
        )
        old, new = declared.graph, indexed.graph
        earlier = {old.nodes[node] for node in old.ancestry(declared.context)}
        known = {
            name: table
            for name, table in problem.known.items()
            if name not in earlier and problem.parents[name] == new.parent_names(new.index(name))
        }
        self.problem = Problem._from_indexed(indexed, problem.horizon, known, confounders)
        self.order = np.array(old.indices(new.nodes))

    def of_step(self, arm: int, observation: Any) -> tuple[int, Any]:
        """The pair of an experiment and its outcome in the ordinary problem, or an error."""
        outcome = checked_outcome(self._declared, arm, outcome_in(observation))
        return int(self.contexts.numbers_in(outcome[None])[0]) * self.n_arms + arm, outcome[self.order]

    def require_unset(self, trials: Trials) -> None:
        """Refuse trials that set the context or its causes."""
        old = self._declared.graph
        for node in old.ancestry(self.contexts.nodes):
            if (trials.treatments[:, node] != LEFT_FREE).any():
                raise CausalGymError(
                    f"A trial sets {old.nodes[node]!r}, which is part of the context or one of its causes. A "
                    "context must be left as it comes."
                )

    def of_trials(self, trials: Trials) -> Trials:
        """The trials that show their context, in the ordinary problem."""
        old, new, context = self._declared.graph, indexed_of(self.problem).graph, list(self.contexts.nodes)
        shown = trials[(trials.states[:, context] != MISSING).all(axis=1)]
        shown.treatments[:, context] = shown.states[:, context] + 1
        places = new.indices(old.nodes)

        def moved(node: int, table: bytes) -> tuple[int, bytes]:
            wide = widened_table(np.frombuffer(table), old.widths[node], new.n_rows[places[node]])
            return places[node], wide.tobytes()

        return replace(
            shown,
            columns=shown.columns[:, np.append(self.order, len(places) + self.order)],
            soft_sets=[tuple(sorted(moved(*own) for own in tables)) for tables in shown.soft_sets],
            values=None if shown.values is None else shown.values[:, self.order],
        )

    def by_context(self, report: "pd.DataFrame") -> "pd.DataFrame":
        """A table with a row for each pair, indexed by the action, and with the context in a first column."""
        names, count = self.contexts.names, self.contexts.count
        contexts = [
            dict(zip(names, own, strict=True)) for own in self.contexts.states() for _ in range(self.n_arms)
        ]
        table = report.assign(intervention=np.array(list(self._declared.interventions) * count))
        table.insert(0, "context", np.array(contexts))
        return table.set_axis(report.index % self.n_arms)


def _paired(declared: IndexedProblem, confounders: Confounders) -> tuple[IndexedProblem, Confounders]:
    graph, confounders = _with_context_first(declared.graph, declared.context, confounders)
    arms, contexts, rewards = declared.arms, declared.contexts, declared.rewards
    states = contexts.state_indices().repeat(len(arms), axis=0)
    starts = starts_of(np.tile(np.diff(arms.starts), contexts.count))
    nodes, codes = (np.tile(own, contexts.count) for own in (arms.nodes, arms.codes))
    roots = dict(zip(graph.indices(contexts.names), states.T, strict=True))
    pairs = moved_arms(Arms(arms.graph, starts, nodes, codes, arms.soft_tables), graph, roots)
    terms = [
        own if own.arms is None else own._replace(arms=np.tile(own.arms, contexts.count))
        for own in rewards.terms
    ]
    costs = None if rewards.listed_costs is None else np.tile(rewards.listed_costs, contexts.count)
    rewards = replace(rewards, terms=tuple(terms), costs=costs).moved(graph.indices(arms.graph.nodes))
    named = _named_pairs(declared, states, starts)
    paired = IndexedProblem(graph, named, pairs, rewards, declared.memory_limit)
    return replace(paired, graph_is_known=declared.graph_is_known), confounders


def _named_pairs(declared: IndexedProblem, states: Ints, starts: Ints) -> Interventions:
    arms, contexts, width = declared.interventions, declared.contexts, len(declared.context)
    firsts, added = starts[:-1].repeat(width), np.tile(len(arms.nodes) + np.arange(width), len(states))
    return Interventions(
        (*arms.nodes, *contexts.names),
        (*arms.settings, *(declared.graph.states[node] for node in declared.context)),
        starts + width * np.arange(len(starts)),
        np.insert(np.tile(arms.columns, contexts.count), firsts, added),
        np.insert(np.tile(arms.choices, contexts.count), firsts, states.ravel()),
    )


def _with_context_first(
    graph: Graph, context: tuple[int, ...], confounders: Confounders
) -> tuple[Graph, Confounders]:
    """The graph in which the context's nodes are roots, and the hidden causes that are left."""
    earlier = set(graph.ancestry(context))
    # Hidden causes are numbered after the nodes.
    causes = dict(enumerate(confounders, len(graph.nodes)))
    children = {cause: set(graph.indices(confounders[name])) for cause, name in causes.items()}
    above = [cause for cause in causes if children[cause] & earlier]
    neighbours: dict[int, set[int]] = {node: set() for node in (*sorted(earlier), *above)}

    def join(nodes: set[int]) -> None:
        for node in nodes:
            neighbours[node] |= nodes - {node}

    for node in earlier:
        join({node, *graph.parents[node], *(cause for cause in above if node in children[cause])})

    def eliminated(node: int) -> set[int]:
        for other in (family := neighbours.pop(node)):
            neighbours[other].remove(node)
        join(family)
        return family

    parents = [[] if node in context else list(own) for node, own in enumerate(graph.parents)]
    effects = {cause: own - earlier for cause, own in children.items()}
    for cause in above:
        for parent in sorted(eliminated(cause)):
            if parent in causes:
                effects[parent] |= effects[cause]
                continue
            for effect in effects[cause]:
                parents[effect] += [parent] * (parent not in parents[effect])
    while len(neighbours) > len(context):
        node = min(
            (own for own in neighbours if own not in context),
            key=lambda own: math.prod(graph.n_states[other] for other in neighbours[own]),
        )
        parents[node] = sorted(eliminated(node))
    names: dict[Node, list[Node]] = {
        name: [graph.nodes[parent] for parent in own] for name, own in zip(graph.nodes, parents, strict=True)
    }
    left = {causes[cause]: own for cause, own in effects.items() if len(own) > 1}
    return (
        Graph.from_names(dict(zip(graph.nodes, graph.states, strict=True)), names),
        {name: tuple(graph.nodes[node] for node in sorted(own)) for name, own in left.items()},
    )
