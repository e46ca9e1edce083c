"""What a cell of the intervention column says was set."""

import ast
import contextlib
import re
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from causal_gym._support.spelling import Spellings, tidy
from causal_gym.errors import CausalGymError
from causal_gym.interventions.soft import Policy
from causal_gym.networks.graph import Graph, Node
from causal_gym.trials.records import arm_by_number


class _Own(Enum):
    STATE = "the state in the row's own cell"


OWN_STATE = _Own.STATE
_OBSERVATION = {
    "",
    "{}",
    "[]",
    "()",
    "do()",
    "-",
    "none",
    "nothing",
    "observe",
    "observation",
    "pure observation",
}
_JOINT = re.compile(r"(\s*[,&+|/]\s*|\s+and\s+|\s+)", re.IGNORECASE)
_RULE = re.compile(r"([^=]+?) ?= ?(\([^:]+:.*->.*\))")


class InterventionReader:
    """Reads cells as mappings from node to state, `Soft`, `OWN_STATE` or the nested dict of a policy.

    Args:
        numbered: What each whole number stands for, or None if numbers mean nothing.
    """

    def __init__(self, nodes: Sequence[Node], numbered: Sequence[Mapping[Node, Any]] | None) -> None:
        self._nodes, self._names, self._numbered = nodes, Spellings(nodes, titles=True), numbered

    def of(self, cell: Any) -> dict[Node, Any]:
        """A cell is a dict, an arm's number, or the nodes that were forced, with or without their states."""
        if isinstance(cell, str):
            names = (
                [cell]
                if self._names.matches(cell)
                else [own.strip() for own in cell.split(";") if own.strip()]
            )
            if not all(map(self._names.matches, names)):
                return self._of_text(tidy(cell))
            cell = names
        if isinstance(cell, float) and cell.is_integer():
            cell = int(cell)
        if isinstance(cell, int | np.integer) and not isinstance(cell, bool):
            return self._of_number(int(cell))
        if isinstance(cell, list | tuple | set | frozenset):
            return dict.fromkeys(map(self.node, cell), OWN_STATE)
        if isinstance(cell, Mapping):
            return {self.node(name): setting for name, setting in cell.items()}
        # A blank may be a lost value, and reading it as observation would bias the estimates unseen.
        raise CausalGymError(f"The intervention is {cell!r}. Write {{}} for pure observation.")

    def node(self, name: Any) -> Node:
        """The node of this name, however it is spelt."""
        return self._nodes[self._names.index(name, "The graph has no node")]

    def _of_number(self, number: int) -> dict[Node, Any]:
        if self._names.matches(number):
            raise CausalGymError(
                f"The intervention {number} could be an arm or a node. Write a dict or a list of nodes."
            )
        if self._numbered is None:
            raise CausalGymError(
                f"The intervention is the number {number}. Write the nodes that were forced, such as "
                f"{self._nodes[0]}, or none for pure observation."
            )
        return dict(arm_by_number(self._numbered, number))

    def _of_text(self, text: str) -> dict[Node, Any]:
        if text.casefold().strip("()") in _OBSERVATION or text.casefold() == "do()":
            return {}
        if re.fullmatch(r"[0-9]{1,18}([.,]0+)?", text):
            return self._of_number(int(re.split("[.,]", text)[0]))
        if text.startswith(("{", "[", "(")):  # A CSV file turns a dict or a list into text.
            literal = None
            with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                literal = ast.literal_eval(text)
            if isinstance(literal, dict | list | tuple | set):
                return self.of(literal)
        settings: dict[Node, Any] = {}
        inner = re.fullmatch(r"(?i:do)? ?\((.*)\)|[{\[](.*)[}\]]", text)
        for part in filter(None, map(str.strip, (inner[1] or inner[2] or "" if inner else text).split(";"))):
            if rule := _RULE.fullmatch(part):
                settings[self.node(rule[1])] = _rule_of(rule[2])
                continue
            for item in self._items(part):
                name, equals, state = (item, "", "") if self._names.matches(item) else item.partition("=")
                setting = state.strip() if equals else OWN_STATE
                if settings.setdefault(node := self.node(name.strip()), setting) != setting:
                    raise CausalGymError(f"The intervention sets {node!r} twice.")
        return settings

    def _items(self, text: str) -> list[str]:
        """Split at commas and the like, but only before a node: a state or a name may hold them too."""
        if self._names.matches(text):
            return [text]
        items, start = [], 0
        for joint in _JOINT.finditer(text):
            before, after = text[start : joint.start()], text[joint.end() :]
            is_whole = self._names.matches(before) or ("=" in before and not before.endswith("="))
            # After a state, only a mark or the next "=" shows that the state has ended.
            endings = [len(after), *(own.start() for own in _JOINT.finditer(after))]
            bare = after.partition("=")[:1] if "=" in after else ()
            names = [*bare, *(after[:end] for end in endings if joint[0].strip() or "=" not in before)]
            if is_whole and any(map(self._names.matches, names)):
                items.append(before)
                start = joint.end()
        return [*items, text[start:]]


def _rule_of(text: str) -> Any:
    """A policy as it is printed, `(parent: state -> choice, ...)`, as a nested dict of texts."""
    if not (branch := re.fullmatch(r"\(([^:]+):(.*->.*)\)", text)):
        return text
    choices, pending = {}, list[str]()
    for piece in branch[2].split(","):
        joined = ",".join(pending := [*pending, piece])
        if "->" in joined and joined.count("(") == joined.count(")"):
            state, _, choice = joined.partition("->")
            choices[state.strip()], pending = _rule_of(choice.strip()), []
    if pending:
        raise CausalGymError(f"The policy {text} is not of the form (parent: state -> choice, ...).")
    return {branch[1].strip(): choices}


def policy_of(graph: Graph, node: Node, rule: dict[Any, Any]) -> Policy:
    """A rule whose names are spelt loosely."""

    def state(name: Node, text: Any) -> Any:
        states = Spellings(graph.states[graph.index(name)])
        return states.names[states.index(text, f"Node {name!r} has no state")]

    def spelt(tree: Any) -> Any:
        if not isinstance(tree, dict):
            return state(node, tree)
        return {
            (parent := InterventionReader(graph.nodes, None).node(name)): (
                {state(parent, text): spelt(own) for text, own in choices.items()}
                if isinstance(choices, dict)
                else choices
            )
            for name, choices in tree.items()
        }

    return Policy(spelt(rule))
