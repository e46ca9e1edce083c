"""The evidence file: an agent's trials as versioned, readable JSON, written and read a block at a time."""

import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from causal_gym import CausalGymError, Problem, Soft
from causal_gym._support.spec_json import to_json_name
from causal_gym.errors import listing
from causal_gym.networks.graph import Graph, first_repeat
from causal_gym.networks.labelled import Axis, LabelledTable
from causal_gym.problem import indexed_of
from causal_gym.trials.numbers import code_numbers, number_for
from causal_gym.trials.records import (
    LEFT_FREE,
    MISSING,
    ROUND,
    SoftTables,
    Status,
    Trials,
    blank_columns,
    ruled_out,
    soft_tables_of,
)

from .rounds import Awaited

FORMAT, VERSIONS = "causal-bandit-gym evidence", (1, 2, 3, 4)
_KEYS = {"format", "version", "marks", "nodes", "pending", "failed", "awaited", "trials"}
_TRIAL_KEYS = {"id", "batch", "forced", "soft", "missing", "states"}
_BLOCK = 10_000  # trials
_OPENING, _CLOSING = b' "trials": [\n', b" ]\n}\n"


class Evidence(NamedTuple):
    """What a file holds."""

    trials: Trials
    unfinished: Trials
    marks: list[str]
    awaited: Awaited


def _plain(name: Any) -> Any:
    """A node's or state's name as JSON holds it."""
    name = to_json_name(name)
    return name if name is None or isinstance(name, str | int) else repr(name)


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def evidence_text(problem: Problem, evidence: Evidence) -> Iterator[bytes]:
    """The nodes and the trials as JSON, one a line. It has the lowest version that can hold them."""
    graph, (trials, unfinished, marks, awaited) = indexed_of(problem).graph, evidence
    nodes = [
        {
            "name": _plain(name),
            **(
                {"numeric": True, "states": []}
                if node in graph.numeric
                else {"states": list(map(_plain, graph.states[node]))}
            ),
            "parents": list(map(_plain, graph.parent_names(node))),
        }
        for node, name in enumerate(graph.nodes)
    ]
    pending, failed = (unfinished[unfinished.status == own] for own in (Status.PENDING, Status.FAILED))
    version = (
        4
        if graph.numeric
        else 3
        if len(failed) or awaited or trials.batch_names.any() or pending.batch_names.any()
        else 2
        if len(pending) or trials.named.any() or (trials.states == MISSING).any()
        else 1
    )
    yield f'{{\n "format": "{FORMAT}",\n "version": {version},\n "marks": {json.dumps(marks)},\n'.encode()
    yield (' "nodes": [\n' + ",\n".join(f"  {_json(node)}" for node in nodes) + "\n ],\n").encode()
    for key, own in {"pending": pending, "failed": failed}.items():
        if len(own):
            yield (f' "{key}": [\n' + ",\n".join(_lines(nodes, own)) + "\n ],\n").encode()
    if awaited:
        yield f' "awaited": {_json(awaited)},\n'.encode()
    yield _OPENING
    for first in range(0, len(trials), _BLOCK):
        yield (",\n" * bool(first) + ",\n".join(_lines(nodes, trials[first : first + _BLOCK]))).encode()
    yield b"\n" + _CLOSING


def _lines(nodes: list[dict[str, Any]], trials: Trials) -> Iterator[str]:
    names, (firsts, kinds) = [node["name"] for node in nodes], trials.interventions()
    openings = []
    for first in firsts.tolist():
        soft = dict(trials.soft_sets[trials.softs[first]])
        forced = [
            names[node] for node in np.flatnonzero(trials.treatments[first]).tolist() if node not in soft
        ]
        tables = [[names[node], np.frombuffer(table).tolist()] for node, table in soft.items()]
        openings.append(_json({"forced": forced, **({"soft": tables} if soft else {})})[1:-1])
    states = [
        [repr(own).replace("nan", "null") for own in np.asarray(trials.values)[:, place].tolist()]
        if "numeric" in node
        else np.array([*map(_json, node["states"]), "null"], dtype=object)[trials.states[:, place]]
        for place, node in enumerate(nodes)
    ]
    gaps = trials.states == MISSING
    batches = {name: f'"batch": {_json(name)}, ' * bool(name) for name in set(trials.batch_names.tolist())}
    rows = zip(trials.ids, kinds.tolist(), gaps.any(axis=1).tolist(), zip(*states, strict=True), strict=True)
    for row, (name, kind, lacks, values) in enumerate(rows):
        named = f'"id": {_json(name)}, ' if name else ""
        named += batches[None if trials.batches is None else trials.batches[row]]
        missing = f', "missing": {_json(list(itertools.compress(names, gaps[row])))}' if lacks else ""
        yield f'  {{{named}{openings[kind]}{missing}, "states": [{", ".join(values)}]}}'


def read_evidence(path: Path, problem: Problem, *, whole: bool = False) -> Evidence:
    """A file's content, matched to the problem by name. The arms and target may have changed.

    With `whole`, a file that holds anything else, such as a user's notes, is refused.
    """
    graph = indexed_of(problem).graph
    with path.open("rb") as file:
        try:
            try:
                return _checked(graph, *_in_blocks(file), whole)
            except (json.JSONDecodeError, UnicodeDecodeError, KeyError):  # Another program laid it out anew.
                file.seek(0)
                stored = json.load(file)
                return _checked(graph, stored, (stored[key] for key in ["trials"]), whole)
        except CausalGymError as error:
            raise CausalGymError(f"{path}: {error}") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise CausalGymError(
                f"{path} is damaged, or is not an evidence file ({type(error).__name__}: {error})."
            ) from None


def _in_blocks(file: IO[bytes]) -> tuple[dict[str, Any], Iterator[list[Any]]]:
    """All but the trials, and then those, from a file with our own line breaks."""
    head = b"".join(itertools.takewhile(_OPENING.__ne__, file))

    def blocks() -> Iterator[list[Any]]:
        lines = list(itertools.islice(file, _BLOCK))
        while len(following := list(itertools.islice(file, _BLOCK))) == _BLOCK:
            yield json.loads(b"[" + b"".join(lines) + b"null]")[:-1]
            lines = following
        rest = json.loads(b'{"trials": [' + b"".join(lines + following))
        yield rest.pop("trials")
        if rest:
            raise KeyError(next(iter(rest)))

    return json.loads(head + b'"trials": []}'), blocks()


def _checked(graph: Graph, stored: dict[str, Any], blocks: Iterable[list[Any]], whole: bool) -> Evidence:
    if stored["format"] != FORMAT:
        raise CausalGymError(f"Its format is {stored['format']!r}, not {FORMAT!r}.")
    if stored["version"] not in VERSIONS:
        raise CausalGymError(
            f"It has format version {stored['version']!r}, and this release reads up to {VERSIONS[-1]}."
        )
    reader = _TrialReader(graph, stored["nodes"])
    trials = Trials.joined([reader.read(block) for block in blocks])
    unfinished = [
        reader.read(stored.get(own.name.lower(), []), own) for own in (Status.PENDING, Status.FAILED)
    ]
    if whole and (added := stored.keys() - _KEYS | reader.keys - _TRIAL_KEYS):
        raise CausalGymError(f"It has keys that were added to it: {listing(sorted(added))}.")
    awaited = {
        f"{ROUND}{int(name.removeprefix(ROUND))}": {arm: int(count) for arm, count in arms.items()}
        for name, arms in stored.get("awaited", {}).items()
    }
    return Evidence(trials, Trials.joined(unfinished), list(map(str, stored.get("marks", ()))), awaited)


class _TrialReader:
    """Turns stored trials into arrays. `keys` are those that they had."""

    def __init__(self, graph: Graph, nodes: list[dict[str, Any]]) -> None:
        self._graph, self._n_read = graph, 0
        self._names = {_plain(name): name for name in graph.nodes}
        self._order = [self._node(node["name"]) for node in nodes]
        if len(set(self._order)) < len(self._order):
            raise CausalGymError(f"It lists the node {graph.nodes[first_repeat(self._order)]!r} twice.")
        self._absent = [graph.nodes[node] for node in sorted(set(range(len(graph.nodes))) - set(self._order))]
        self._codes = [{_plain(state): code for code, state in enumerate(own)} for own in graph.states]
        self._axes = {
            node["name"]: Axis(graph.nodes[own], tuple(self._state(own, state) for state in node["states"]))
            for node, own in zip(nodes, self._order, strict=True)
        }
        self._families = {node["name"]: [*node["parents"], node["name"]] for node in nodes}
        self.keys: set[str] = set()

    def _node(self, name: Any) -> int:
        return self._graph.index(self._names.get(name, name))

    def _state(self, node: int, state: Any) -> Any:
        return self._graph.states[node][self._codes[node][state]] if state in self._codes[node] else state

    def read(self, block: list[dict[str, Any]], status: Status = Status.DONE) -> Trials:
        """The next trials."""
        graph, columns = self._graph, blank_columns(self._graph, len(block))
        if block and self._absent:
            raise self._error(0, f"The outcome has no state for {listing(self._absent)}.")
        states, treatments = np.split(columns, 2, axis=1)
        stored_states = zip(*(trial["states"] for trial in block), strict=True)
        values, is_forced = np.full(states.shape, np.nan), np.zeros(states.shape, np.bool_)
        for node, cells in zip(self._order, stored_states, strict=bool(block)):
            if node in graph.numeric:
                values[:, node] = [np.nan if own is None else number_for(graph, node, own) for own in cells]
                states[:, node] = np.where(np.isnan(values[:, node]), MISSING, 0)
            else:
                states[:, node] = list(map(self._codes[node].get, cells, itertools.repeat(MISSING)))
        unknown = states == MISSING
        kinds: dict[Any, int] = {}
        settings, numbers = list[tuple[Any, SoftTables]](), []
        for row, trial in enumerate(block):
            self.keys.update(trial)
            try:
                if (key := (*trial["forced"], repr(trial.get("soft")))) not in kinds:
                    kinds[key] = len(settings)
                    settings.append(self._intervention(trial))
                for node in map(self._node, trial.get("missing", ())):
                    states[row, node], unknown[row, node] = MISSING, settings[kinds[key]][0][node]
                    values[row, node] = np.nan
            except CausalGymError as error:
                raise self._error(row, error) from None
            numbers.append(kinds[key])
        for row, node in np.argwhere(unknown)[:1].tolist():
            state = block[row]["states"][self._order.index(node)]
            raise self._error(row, f"Node {graph.nodes[node]!r} has no state {state!r}.")
        for kind, (forced, tables) in enumerate(settings):
            own = np.flatnonzero(np.equal(numbers, kind))
            treatments[own], is_forced[own] = np.where(forced, states[own] + 1, LEFT_FREE), forced
            for node, _ in tables:
                treatments[own, node] = graph.n_states[node] + 1
        code_numbers(graph, columns, values, is_forced)
        ids, batches = (
            [None if trial.get(key) is None else str(trial[key]) for trial in block]
            for key in ("id", "batch")
        )
        trials = Trials.of(
            columns, [tables for _, tables in settings], np.array(numbers, dtype=np.int64), ids, status
        )
        for rows, message in ruled_out(graph, trials):
            raise self._error(int(rows[0]), message)
        self._n_read += len(block)
        return replace(
            trials, batches=np.array(batches, dtype=object), values=values if graph.numeric else None
        )

    def _intervention(self, trial: dict[str, Any]) -> tuple[Any, SoftTables]:
        """Which nodes a trial forced, and its soft tables."""
        forced, soft = np.zeros(len(self._graph.nodes), dtype=np.bool_), {}
        forced[list(map(self._node, trial["forced"]))] = True
        for name, table in trial.get("soft", ()):
            family = tuple(self._axes[member] for member in self._families[name])
            if (node := self._node(name)) in self._graph.numeric:
                soft[self._names[name]] = Soft(self._numeric_table(node, family[:-1], table))
                continue
            values = np.reshape(table, [len(axis.labels) for axis in family]).astype(np.float64)
            codes = np.indices(values.shape).reshape(len(family), -1)
            soft[self._names[name]] = Soft(LabelledTable(family, codes, values.ravel()))
        return forced, soft_tables_of(self._graph, soft)

    def _numeric_table(self, node: int, parents: tuple[Axis, ...], table: list[float]) -> Any:
        """A numeric node's stored table, whose parents and states may have been in another order."""
        graph = self._graph
        if {axis.name for axis in parents} != set(graph.parent_names(node)):
            raise CausalGymError(f"Its soft intervention on {graph.nodes[node]!r} is for other parents.")
        discrete = [axis for axis in parents if graph.index(axis.name) not in graph.numeric]
        numeric = [graph.index(axis.name) for axis in parents if axis not in discrete]
        array = np.reshape(table, [*(len(axis.labels) for axis in discrete), len(numeric) + 2])
        for place, axis in enumerate(discrete):
            array = array.take(list(map(axis.labels.index, graph.states[graph.index(axis.name)])), place)
        order = [[graph.index(axis.name) for axis in discrete].index(own) for own in graph.row_parents(node)]
        return array.transpose(*order, -1)[
            ..., [0, *(numeric.index(own) + 1 for own in graph.numeric_parents(node)), -1]
        ]

    def _error(self, row: int, cause: object) -> CausalGymError:
        return CausalGymError(f"Trial {self._n_read + row + 1}: {cause}")
