"""Soft interventions: an arm gives a node a new distribution, or a rule, instead of a state."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.spec_json import PlainInSpec, from_json_name, to_json_name
from causal_gym.errors import CausalGymError, listing
from causal_gym.networks.alignment import aligned_table
from causal_gym.networks.graph import Graph
from causal_gym.networks.labelled import LabelledTable, copied_table
from causal_gym.networks.network import checked_table
from causal_gym.networks.numeric import named_weights


class Soft(PlainInSpec):
    """A new distribution or table for a node, used in an arm in place of a state.

    It is part of the arm, so the learner knows it.

    Args:
        table: One of
            a mapping from state to probability, where states left out get zero;
            a probability for each state, in the node's order;
            an array indexed `[parent 1]...[parent n][state]`, in the order of `problem.parents[node]`;
            a Series, DataFrame or `TabularCPD` over the node and any of its parents, matched by its labels.

    For a numeric node it is a mapping from `"intercept"`, `"sd"` and the numeric parents to numbers, where
    those left out are zero; or pgmpy's `LinearGaussianCPD`; or an array whose last axis has the intercept,
    the weights and the standard deviation, after any axes for the discrete parents.

    >>> {"Price": Soft({"low": 0.8, "high": 0.2})}
    {'Price': Soft({'low': 0.8, 'high': 0.2})}
    """

    def __init__(self, table: Any) -> None:
        self._table: dict[Any, float] | LabelledTable | Floats
        self._key: Hashable
        try:
            table = named_weights(table) if hasattr(table, "beta") else table
            if isinstance(table, Mapping):
                self._table = {state: float(probability) for state, probability in table.items()}
                self._key = frozenset(self._table.items())
            else:
                self._table = copied = table if isinstance(table, LabelledTable) else copied_table(table)
                self._key = (
                    copied.key() if isinstance(copied, LabelledTable) else (copied.shape, copied.tobytes())
                )
        except (TypeError, ValueError) as error:
            raise CausalGymError(f"Soft needs probabilities, not {table!r} ({error}).") from None

    @property
    def _plain(self) -> Any:
        table = self._table
        if isinstance(table, dict):
            return ["states", [[to_json_name(state), chance] for state, chance in table.items()]]
        return ["labels", table.as_lists()] if isinstance(table, LabelledTable) else ["array", table.tolist()]

    @classmethod
    def _from_plain(cls, kind: str, content: Any) -> "Soft":
        if kind == "policy":
            return Policy(_tree_from_plain(content))
        if kind == "states":
            return cls({from_json_name(state): chance for state, chance in content})
        return cls(LabelledTable.from_lists(content) if kind == "labels" else content)

    def _has_unnamed_parents(self) -> bool:
        if isinstance(self._table, LabelledTable):
            return any(axis.name is None and len(axis.labels) > 1 for axis in self._table.axes[:-1])
        return isinstance(self._table, np.ndarray) and self._table.ndim > 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Soft) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        table = self._table
        if isinstance(table, dict):
            return f"Soft({table!r})"
        if isinstance(table, np.ndarray):
            return f"Soft({table.tolist()!r})"
        entries = {}
        for codes, value in zip(table.codes.T.tolist(), table.values.tolist(), strict=True):
            labels = tuple(axis.labels[code] for axis, code in zip(table.axes, codes, strict=True))
            entries[labels if len(labels) > 1 else labels[0]] = value
        return f"Soft({entries!r})"


class Policy(Soft):
    """A rule that sets a node according to its parents, used in an arm in place of a state.

    Args:
        rule: `{parent: {state: choice}}`, for every state of the parent. A choice is a state of the node,
            or another such rule.

    >>> print(Policy({"Segment": {"new": "coupon", "loyal": {"Season": {"low": "coupon", "high": "none"}}}}))
    (Segment: new -> coupon, loyal -> (Season: low -> coupon, high -> none))
    """

    def __init__(self, rule: Mapping[Any, Mapping[Any, Any]]) -> None:
        if not isinstance(rule, Mapping):
            raise CausalGymError(f"A policy is {{parent: {{state: choice}}}}, not {rule!r}.")
        self._tree = _tree_of(rule)
        self._key = self._tree

    @property
    def _plain(self) -> Any:
        return ["policy", _plain_tree(self._tree)]

    def _has_unnamed_parents(self) -> bool:
        return False

    def _choices(self, graph: Graph, node: int) -> Floats:
        """The table, with a one for the choice in each row."""
        table, name = np.zeros(graph.shape(node)), graph.nodes[node]
        pending: list[tuple[Any, dict[int, Any]]] = [
            (self._tree, dict.fromkeys(graph.parents[node], slice(None)))
        ]
        for tree, where in pending:
            if not isinstance(tree, _Branch):
                table[*where.values(), graph.state_index(node, tree)] = 1
                continue
            if where.get(parent := graph.index(tree.parent)) != slice(None):
                raise CausalGymError(
                    f"A policy for {name!r} can ask only for its parents, "
                    f"[{listing(graph.parent_names(node))}], "
                    f"once each, and not for {tree.parent!r} there."
                )
            states = [graph.state_index(parent, state) for state, _ in tree.choices]
            if lacking := [own for index, own in enumerate(graph.states[parent]) if index not in states]:
                raise CausalGymError(
                    f"A policy for {name!r} has no choice for {tree.parent!r} = {listing(lacking)}."
                )
            pending += [
                (choice, where | {parent: state})
                for state, (_, choice) in zip(states, tree.choices, strict=True)
            ]
        return table

    def __repr__(self) -> str:
        return f"Policy({_rule_of(self._tree)!r})"

    def __str__(self) -> str:
        return str(self._tree)


@dataclass(frozen=True)
class _Branch:
    parent: Any
    choices: tuple[tuple[Any, Any], ...]

    def __str__(self) -> str:
        return f"({self.parent}: {', '.join(f'{state} -> {choice}' for state, choice in self.choices)})"


def _tree_of(rule: Any) -> Any:
    if not isinstance(rule, Mapping) and isinstance(rule, Hashable):
        return rule
    if not (isinstance(rule, Mapping) and len(rule) == 1 and isinstance(next(iter(rule.values())), Mapping)):
        raise CausalGymError(
            f"A policy is {{parent: {{state: choice}}}} with one parent at each level, not {rule!r}."
        )
    ((parent, choices),) = rule.items()
    return _Branch(parent, tuple((state, _tree_of(choice)) for state, choice in choices.items()))


def _rule_of(tree: Any) -> Any:
    return (
        {tree.parent: {state: _rule_of(own) for state, own in tree.choices}}
        if isinstance(tree, _Branch)
        else tree
    )


def _plain_tree(tree: Any) -> list[Any]:
    """Lists, since JSON would turn the keys of a dict into text."""
    if not isinstance(tree, _Branch):
        return [to_json_name(tree)]
    return [
        to_json_name(tree.parent),
        [[to_json_name(state), _plain_tree(own)] for state, own in tree.choices],
    ]


def _tree_from_plain(plain: list[Any]) -> Any:
    first = from_json_name(plain[0])
    return (
        {first: {from_json_name(state): _tree_from_plain(own) for state, own in plain[1]}}
        if plain[1:]
        else first
    )


def soft_table(soft: Soft, graph: Graph, node: int) -> Floats:
    """The whole table, flat and checked, that a soft intervention gives a node."""
    if isinstance(soft, Policy):
        if node in graph.numeric:
            raise CausalGymError(f"A Policy chooses states, and {graph.nodes[node]!r} is numeric. Use Soft.")
        return soft._choices(graph, node).ravel()
    table, shape = soft._table, graph.shape(node)
    if isinstance(table, dict) and node not in graph.numeric:
        values = np.zeros(shape[-1])
        values[[graph.state_index(node, state) for state in table]] = list(table.values())
    else:
        values = aligned_table(table, graph, node, any_parents=True)
    if values.shape not in (shape, shape[-1:]):
        raise CausalGymError(
            f"A soft intervention on {graph.nodes[node]!r} needs the shape {shape[-1:]}, or {shape} "
            f"with the parents [{listing(graph.parent_names(node))}] first, not {values.shape}."
        )
    return checked_table(graph, node, np.broadcast_to(values, shape), "In a soft intervention")
