"""Experiments given by name, checked against a problem."""

import ast
import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import CausalGymError, Problem, Soft
from causal_gym.errors import listing, suggest
from causal_gym.interventions.soft import soft_table
from causal_gym.networks.graph import Graph, Node, State, first_repeat
from causal_gym.problem import indexed_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, slots=True)
class Trial:
    """One checked experiment: its intervention by name, and each node's state index."""

    intervention: Mapping[Node, Any]
    states: tuple[int, ...]


def checked_trial(problem: Problem, intervention: Any, outcome: Any) -> Trial:
    """A trial from an intervention, or an arm's index, and the states that followed."""
    graph = indexed_of(problem).graph
    if isinstance(intervention, int | np.integer) and not isinstance(intervention, bool):
        if not 0 <= intervention < len(problem.interventions):
            raise CausalGymError(f"There is no arm {intervention} among {len(problem.interventions)}.")
        intervention = problem.interventions[int(intervention)]
    if not isinstance(intervention, Mapping):
        raise CausalGymError(f"An intervention is a dict or an arm's index, not {intervention!r}.")
    if not hasattr(outcome, "items"):
        raise CausalGymError(
            "An outcome must map nodes to states. For an environment's array, use observe()."
        )
    states = {(node := graph.index(name)): graph.state_index(node, state) for name, state in outcome.items()}
    settings = {}
    for name, setting in intervention.items():
        node = graph.index(name)
        if not isinstance(setting, Soft):
            forced = graph.state_index(node, setting)
            if states.setdefault(node, forced) != forced:
                seen = graph.states[node][states[node]]
                raise CausalGymError(
                    f"The intervention sets {name!r} to {setting!r}, but the outcome has {seen!r}."
                )
        settings[graph.nodes[node]] = (
            setting if isinstance(setting, Soft) else graph.states[node][states[node]]
        )
    if missing := [name for node, name in enumerate(graph.nodes) if node not in states]:
        raise CausalGymError(f"The outcome has no state for {listing(missing)}.")
    for name, setting in settings.items():
        if not isinstance(setting, Soft):
            continue
        node = graph.index(name)
        entry = sum(states[member] * stride for member, stride in graph.strides(node).items())
        if soft_table(setting, graph, node)[entry] == 0:
            raise CausalGymError(
                f"The soft intervention on {name!r} rules out {graph.states[node][states[node]]!r}."
            )
    return Trial(settings, tuple(states[node] for node in range(len(graph.nodes))))


def trials_from_frame(problem: Problem, frame: "pd.DataFrame", column: Any) -> list[Trial]:
    """A trial for each row. `column` says what each row's intervention was."""
    if not hasattr(frame, "columns"):
        raise CausalGymError(f"The trials must be a pandas DataFrame, not {type(frame).__name__}.")
    if frame.columns.has_duplicates:
        raise CausalGymError(f"The trials have two columns called {first_repeat(frame.columns)!r}.")
    if column is not None and (column not in list(frame.columns) or column in problem.nodes):
        raise CausalGymError(
            f"The trials have no column {column!r}, besides the nodes, to say what was set. "
            "Name it with column=, or pass column=None if they are all pure observation."
        )
    for wanted in problem.nodes:
        if wanted not in frame.columns:
            raise CausalGymError(f"The trials have no column {wanted!r}. {suggest(wanted, frame.columns)}")
    trials = []
    cells = [{}] * len(frame) if column is None else list(frame[column])
    columns = [cells, *(list(frame[name]) for name in problem.nodes)]
    for label, (cell, *states) in zip(frame.index, zip(*columns, strict=True), strict=True):
        outcome = dict(zip(problem.nodes, states, strict=True))
        try:
            trials.append(checked_trial(problem, _intervention_in(problem, cell, outcome), outcome))
        except CausalGymError as error:
            raise CausalGymError(f"Row {label!r}: {error} No row was recorded.") from None
    return trials


def forced_to(graph: Graph, nodes: Iterable[Node], outcome: Mapping[Node, State]) -> dict[Node, Any]:
    """The intervention that forces these nodes to their states in an outcome."""
    return {graph.nodes[node]: outcome[graph.nodes[node]] for node in graph.indices(nodes)}


def _intervention_in(problem: Problem, cell: Any, outcome: dict[Node, State]) -> Any:
    """A cell is a dict, an arm's index, or the nodes that were forced to the row's own states."""
    if isinstance(cell, str) and cell not in outcome and (cell.isdecimal() or cell.startswith(("{", "["))):
        with contextlib.suppress(ValueError, SyntaxError):  # A CSV file turns every cell into text.
            cell = ast.literal_eval(cell)
    if isinstance(cell, int | np.integer) and (cell in outcome or str(cell) in outcome):
        raise CausalGymError(
            f"The intervention {cell} could be an arm or a node. Write a dict or a list of nodes."
        )
    if isinstance(cell, str):
        cell = [cell] if cell in outcome else [name.strip() for name in cell.split(";") if name.strip()]
    if isinstance(cell, list | tuple | set | frozenset):
        return forced_to(indexed_of(problem).graph, cell, outcome)
    if isinstance(cell, Mapping | int | np.integer):
        return cell
    # A blank may be a lost value, and reading it as observation would bias the estimates unseen.
    raise CausalGymError(f"The intervention is {cell!r}. Write {{}} for pure observation.")
