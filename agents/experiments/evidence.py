"""The evidence file: an agent's trials as versioned, readable JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from agents.experiments.trials import Trial, checked_trial, forced_to
from causal_gym import CausalGymError, Problem, Soft
from causal_gym._support.spec_json import to_json_name
from causal_gym.errors import listing
from causal_gym.interventions.soft import soft_table
from causal_gym.networks.graph import Graph, first_repeat
from causal_gym.networks.labelled import Axis, LabelledTable
from causal_gym.problem import indexed_of

FORMAT, VERSION = "causal-bandit-gym evidence", 1


def _plain(name: Any) -> Any:
    """A node's or state's name as JSON holds it."""
    name = to_json_name(name)
    return name if name is None or isinstance(name, str | int) else repr(name)


def _described(graph: Graph) -> list[dict[str, Any]]:
    return [
        {
            "name": _plain(name),
            "states": list(map(_plain, graph.states[node])),
            "parents": list(map(_plain, graph.parent_names(node))),
        }
        for node, name in enumerate(graph.nodes)
    ]


def evidence_text(problem: Problem, trials: list[Trial], marks: list[str]) -> bytes:
    """The nodes and the trials as JSON, one a line."""
    graph = indexed_of(problem).graph
    nodes = _described(graph)

    def described(trial: Trial) -> dict[str, Any]:
        forced, soft = [], []
        for name, setting in trial.intervention.items():
            node = graph.index(name)
            if isinstance(setting, Soft):
                soft.append([nodes[node]["name"], soft_table(setting, graph, node).tolist()])
            else:
                forced.append(nodes[node]["name"])
        states = [node["states"][state] for node, state in zip(nodes, trial.states, strict=True)]
        return {"forced": forced, **({"soft": soft} if soft else {}), "states": states}

    def lines(items: Any) -> str:
        return "[\n" + ",\n".join(f"  {json.dumps(item, ensure_ascii=False)}" for item in items) + "\n ]"

    header = f'"format": "{FORMAT}",\n "version": {VERSION},\n "marks": {json.dumps(marks)}'
    text = f'{{\n {header},\n "nodes": {lines(nodes)},\n "trials": {lines(map(described, trials))}\n}}\n'
    return text.encode()


def read_evidence(path: Path, problem: Problem, *, whole: bool = False) -> tuple[list[Trial], list[str]]:
    """A file's trials, matched to the problem by name, and its marks. The arms and target may have changed.

    With `whole`, a file that holds anything else, such as a user's notes, is refused.
    """
    content = path.read_bytes()
    try:
        stored = json.loads(content)
        if stored["format"] != FORMAT:
            raise CausalGymError(f"Its format is {stored['format']!r}, not {FORMAT!r}.")
        if stored["version"] != VERSION:
            raise CausalGymError(
                f"It has format version {stored['version']!r}, and this release reads {VERSION}."
            )
        if whole and (added := _added_keys(stored)):
            raise CausalGymError(f"It has keys that were added to it: {listing(sorted(added))}.")
        return _stored_trials(stored, problem), list(map(str, stored.get("marks", ())))
    except CausalGymError as error:
        raise CausalGymError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise CausalGymError(
            f"{path} is damaged, or is not an evidence file ({type(error).__name__}: {error})."
        ) from None


def _added_keys(stored: dict[str, Any]) -> set[str]:
    in_trials = {key for trial in stored["trials"] for key in trial} - {"forced", "soft", "states"}
    return in_trials | stored.keys() - {"format", "version", "marks", "nodes", "trials"}


def _stored_trials(stored: dict[str, Any], problem: Problem) -> list[Trial]:
    graph = indexed_of(problem).graph
    names = {_plain(name): name for name in graph.nodes}
    columns = [graph.index(names.get(node["name"], node["name"])) for node in stored["nodes"]]
    if len(set(columns)) < len(columns):
        raise CausalGymError(f"It lists the node {graph.nodes[first_repeat(columns)]!r} twice.")
    states = [{_plain(state): state for state in graph.states[node]} for node in columns]
    axes = {
        node["name"]: Axis(graph.nodes[column], tuple(known.get(state, state) for state in node["states"]))
        for node, column, known in zip(stored["nodes"], columns, states, strict=True)
    }
    families = {node["name"]: [*node["parents"], node["name"]] for node in stored["nodes"]}
    trials = []
    for number, trial in enumerate(stored["trials"], 1):
        try:
            listed = zip(columns, states, trial["states"], strict=True)
            outcome = {graph.nodes[node]: known.get(state, state) for node, known, state in listed}
            intervention = forced_to(graph, [names.get(name, name) for name in trial["forced"]], outcome)
            for name, table in trial.get("soft", ()):
                family = tuple(axes[member] for member in families[name])
                values = np.reshape(table, [len(axis.labels) for axis in family]).astype(np.float64)
                codes = np.indices(values.shape).reshape(len(family), -1)
                intervention[names[name]] = Soft(LabelledTable(family, codes, values.ravel()))
            trials.append(checked_trial(problem, intervention, outcome))
        except CausalGymError as error:
            raise CausalGymError(f"Trial {number}: {error}") from None
    return trials
