"""Experiments as arrays, and the check of one that is given by name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causal_gym._support.arrays import Bools, Floats, Ints, distinct_rows
from causal_gym.errors import CausalGymError, listing
from causal_gym.interventions.soft import Soft, soft_table
from causal_gym.networks.graph import Graph, Node
from causal_gym.problem import Problem, indexed_of
from causal_gym.trials import numbers

MISSING = numbers.MISSING
LEFT_FREE = 0  # A node's treatment is this, one more than a forced state, or the next number if it is soft.
MAX_COUNTED_GAPS = 2_000_000  # trials with missing cells, in rows that stand for several

# The names of the batches that an agent allocated itself: an episode's steps, and its numbered suggestions
EPISODE, ROUND = "episode", "suggestion round "

SoftTables = tuple[tuple[int, bytes], ...]  # the nodes that an intervention gives new tables, and those


class Status(IntEnum):
    """Whether a trial has its outcome, still waits for it, or will never get one."""

    DONE, PENDING, FAILED = range(3)


def treatments_of(codes: Ints, n_states: Any) -> Ints:
    """Treatments from the codes of `Arms`, which tell soft tables apart."""
    treatments: Ints = np.minimum(codes, n_states) + 1
    return treatments


def blank_columns(graph: Graph, count: int) -> Ints:
    """The columns of trials in which nothing is set or seen."""
    dtype = np.int16 if max(graph.n_states) < 2**15 - 2 else np.int32
    columns = np.zeros((count, 2 * len(graph.nodes)), dtype=dtype)
    columns[:, : len(graph.nodes)] = MISSING
    return columns


@dataclass(frozen=True, eq=False)
class Trials:
    """Checked experiments.

    Attributes:
        columns: Indexed `[trial, column]`: each node's state, and then each node's treatment.
        softs: Each trial's place in `soft_sets`, of which the first is empty.
        ids: Each trial's id as text, or None.
        status: Each trial's `Status`.
        counts: The number of equal trials that each row stands for, or None if that is one.
        batches: The name of each trial's batch, within which the arms' chances were fixed, or None where that
            is not known. The whole array may be None.
        values: Indexed `[trial, node]`: the value of each numeric node, or NaN. It is None if there is none.
    """

    columns: Ints
    softs: Ints
    soft_sets: Sequence[SoftTables]
    ids: NDArray[np.object_]
    status: Ints
    counts: Ints | None = None
    batches: NDArray[np.object_] | None = None
    values: Floats | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"status": np.zeros(len(state["columns"]), np.uint8)} | state
        )  # as fce1022 pickled it

    @classmethod
    def of(
        cls,
        columns: Ints,
        soft_sets: Sequence[SoftTables] = ((),),
        softs: Any = 0,
        ids: Any = None,
        status: Any = Status.DONE,
    ) -> "Trials":
        """Trials whose `softs`, `ids` and `status` may be one value for all. `soft_sets` may repeat."""
        places = {tables: place for place, tables in enumerate(dict.fromkeys([(), *soft_sets]))}
        renumbered = np.array([places[tables] for tables in soft_sets], dtype=np.int32)[softs]
        names = np.empty(len(columns), dtype=object)
        names[:] = ids
        return cls(
            columns,
            np.full(len(columns), renumbered),
            tuple(places),
            names,
            np.full(len(columns), status, np.uint8),
        )

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        """Several lists of trials, one after another."""
        if len(filled := [part for part in parts if len(part)] or parts[:1]) == 1:
            return filled[0]
        soft_sets: list[SoftTables] = []
        softs = []
        for part in filled:
            softs.append(part.softs + len(soft_sets))
            soft_sets += part.soft_sets
        columns, ids, status = (
            np.concatenate([getattr(part, name) for part in filled]) for name in ("columns", "ids", "status")
        )
        whole = cls.of(columns, soft_sets, np.concatenate(softs), ids, status)
        if any(part.batches is not None for part in filled):
            whole = replace(whole, batches=np.concatenate([part.batch_names for part in filled]))
        if filled[0].values is not None:
            whole = replace(whole, values=np.concatenate([np.asarray(part.values) for part in filled]))
        if all(part.counts is None for part in filled):
            return whole
        return replace(whole, counts=np.concatenate([part.weights for part in filled]))

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, chosen: slice | Ints | Bools) -> "Trials":
        counts = None if self.counts is None else self.counts[chosen]
        return Trials(
            self.columns[chosen],
            self.softs[chosen],
            self.soft_sets,
            self.ids[chosen],
            self.status[chosen],
            counts,
            None if self.batches is None else self.batches[chosen],
            None if self.values is None else self.values[chosen],
        )

    @property
    def weights(self) -> Ints:
        """The number of trials that each row stands for."""
        return np.ones(len(self), dtype=np.int64) if self.counts is None else self.counts

    @property
    def batch_names(self) -> NDArray[np.object_]:
        """`batches`, as an array."""
        return np.empty(len(self), dtype=object) if self.batches is None else self.batches

    def singly(self) -> "Trials":
        """The same trials with a row for each, which is needed to fill in their missing cells."""
        if self.counts is None:
            return self
        if (total := int(self.counts.sum())) > max(MAX_COUNTED_GAPS, len(self)):
            raise CausalGymError(
                f"The rows with blank cells stand for {total:,} trials, and the limit is "
                f"{MAX_COUNTED_GAPS:,}. Give such cells a state of their own, such as unknown, or leave "
                "their node out of the graph."
            )
        return replace(self[np.repeat(np.arange(len(self)), self.counts)], counts=None)

    @property
    def states(self) -> Ints:
        """The first half of the columns."""
        return self.columns[:, : self.columns.shape[1] // 2]

    @property
    def treatments(self) -> Ints:
        """The second half of the columns."""
        return self.columns[:, self.columns.shape[1] // 2 :]

    @property
    def named(self) -> Bools:
        """The trials that have an id."""
        return self.ids.astype(np.bool_)

    def interventions(self) -> tuple[Ints, Ints]:
        """The first trial of each distinct intervention, and a number for each trial's."""
        return distinct_rows([*self.treatments.T, self.softs])

    def kinds(self) -> Ints:
        """A number for each trial, the same for those that are equal apart from their ids and batches."""
        return distinct_rows([*self.columns.T, self.softs, *self.value_codes().T])[1]

    def value_codes(self) -> Ints:
        """`values` as whole numbers that are equal where they are, and `MISSING` for NaN."""
        if self.values is None:
            return np.empty((len(self), 0), np.int64)
        codes = np.unique(self.values, return_inverse=True)[1].reshape(self.values.shape)
        return np.where(np.isnan(self.values), MISSING, codes)

    def contradicts(self, other: "Trials") -> Bools:
        """For each pair of trials, whether they show different things of one node."""
        differs = (self.states != other.states) & (self.states != MISSING) & (other.states != MISSING)
        if self.values is not None:
            differs |= ~(np.isnan(self.values + other.values) | numbers.agree(self.values, other.values))  # type: ignore[operator]
        return np.asarray(differs.any(axis=1))


def blank_values(graph: Graph, count: int) -> Floats | None:
    """The values of trials in which nothing is seen."""
    return np.full((count, len(graph.nodes)), np.nan) if graph.numeric else None


def affected_nodes(graph: Graph, treatments: Ints) -> Bools:
    """The nodes that some trial sets, and by the graph their effects."""
    reached = np.asarray((treatments != LEFT_FREE).any(axis=0))
    for node, parents in enumerate(graph.parents):
        reached[node] |= reached[list(parents)].any()
    return reached


def is_lost(value: Any) -> bool:
    """Whether a value is Python's, NumPy's or pandas' way of saying that it is missing."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.floating) and bool(np.isnan(value))


def checked_trial(problem: Problem, intervention: Any, outcome: Any) -> Trials:
    """A trial from an intervention, or an arm's index, and the states that followed, or None if it failed."""
    graph = indexed_of(problem).graph
    if isinstance(intervention, int | np.integer) and not isinstance(intervention, bool):
        intervention = arm_by_number(problem.interventions, int(intervention))
    if not isinstance(intervention, Mapping):
        raise CausalGymError(f"An intervention is a dict or an arm's index, not {intervention!r}.")
    status = Status.FAILED if outcome is None else Status.DONE
    outcome = dict.fromkeys(graph.nodes, np.nan) if outcome is None else outcome
    if not hasattr(outcome, "items"):
        raise CausalGymError(
            "An outcome must map nodes to states. For an environment's array, use observe()."
        )
    columns = blank_columns(graph, 1)
    (states, treatments), given = columns.reshape(2, -1), set()
    values, is_forced = np.full((1, len(graph.nodes)), np.nan), np.zeros((1, len(graph.nodes)), np.bool_)
    for name, state in outcome.items():
        given.add(node := graph.index(name))
        if node in graph.numeric:
            values[0, node] = np.nan if is_lost(state) else numbers.number_for(graph, node, state)
        elif not is_lost(state) or any(state is own for own in graph.states[node]):
            states[node] = graph.state_index(node, state)
    for name, setting in intervention.items():
        node = graph.index(name)
        if isinstance(setting, Soft):
            treatments[node] = graph.n_states[node] + 1
            continue
        given.add(node)
        if node in graph.numeric:
            seen, value = values[0, node], numbers.number_for(graph, node, setting)
            if not (np.isnan(seen) or numbers.agree(seen, value)):
                raise CausalGymError(
                    f"The intervention sets {name!r} to {value:g}, but the outcome has {seen:g}."
                )
            values[0, node], is_forced[0, node] = value, True
            continue
        if states[node] not in (MISSING, forced := graph.state_index(node, setting)):
            raise CausalGymError(contradiction(graph, node, forced, states[node]))
        states[node], treatments[node] = forced, forced + 1
    numbers.code_numbers(graph, columns, values, is_forced)
    given |= implied_states(problem).keys()
    if absent := [name for node, name in enumerate(graph.nodes) if node not in given]:
        raise CausalGymError(
            f"The outcome has no state for {listing(absent)}. Give NaN for one that was lost."
        )
    trial = Trials.of(columns, [soft_tables_of(graph, intervention)], status=status)
    trial = replace(trial, values=values if graph.numeric else None)
    for _, message in ruled_out(graph, trial):
        raise CausalGymError(message)
    return with_implied(problem, trial)


def implied_states(problem: Problem) -> dict[int, Ints]:
    """The paying nodes that a known table determines, as for utilities, with each row's state."""
    indexed = indexed_of(problem)
    tables = {node: problem.known.get(problem.nodes[node]) for node in indexed.rewards.nodes}
    return {
        node: table.argmax(axis=-1)
        for node, table in tables.items()
        if table is not None
        and table.ndim > 1
        and (table.max(axis=-1) == 1).all()
        and not (indexed.rewards.is_plain or indexed.graph.numeric)
    }


def with_implied(problem: Problem, trials: Trials) -> Trials:
    """Fill in the `implied_states` that are missing."""
    for node, states in implied_states(problem).items():
        parents = trials.states[:, list(indexed_of(problem).graph.parents[node])]
        blank = (trials.states[:, node] == MISSING) & (parents != MISSING).all(axis=1)
        trials.states[blank, node] = states[tuple(parents[blank].T)]
    return trials


def arm_by_number(arms: Sequence[Mapping[Node, Any]], number: int) -> Mapping[Node, Any]:
    """An arm, or an error."""
    if not 0 <= number < len(arms):
        raise CausalGymError(f"There is no arm {number} among {len(arms)}.")
    return arms[number]


def contradiction(graph: Graph, node: int, forced: int, seen: int) -> str:
    """The words for an outcome that differs from what was forced."""
    name, states = graph.nodes[node], graph.states[node]
    return f"The intervention sets {name!r} to {states[forced]!r}, but the outcome has {states[seen]!r}."


def soft_tables_of(graph: Graph, intervention: Mapping[Node, Any]) -> SoftTables:
    """The checked soft part of an intervention."""
    nodes = sorted(graph.index(name) for name, setting in intervention.items() if isinstance(setting, Soft))
    return tuple((node, soft_table(intervention[graph.nodes[node]], graph, node).tobytes()) for node in nodes)


def ruled_out(graph: Graph, trials: Trials) -> Iterable[tuple[Ints, str]]:
    """Groups of trials whose soft interventions give their outcomes no chance, with the words for that."""
    for place, tables in enumerate(trials.soft_sets):
        for node, table in (own for own in tables if own[0] not in graph.numeric):
            own = np.flatnonzero(trials.softs == place)
            families = trials.states[own][:, [*graph.parents[node], node]]
            seen = (families != MISSING).all(axis=1)
            own = own[seen][np.frombuffer(table).reshape(graph.shape(node))[tuple(families[seen].T)] == 0]
            for state in np.unique(trials.states[own, node]).tolist():
                name, value = graph.nodes[node], graph.states[node][state]
                message = f"The soft intervention on {name!r} rules out {value!r}."
                yield own[trials.states[own, node] == state], message
