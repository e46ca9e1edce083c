"""The one step that checks a draft and turns it into a network."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.limits import LARGEST_PAYOFF
from causal_gym._support.text import counted
from causal_gym.errors import NetworkError, suggest
from causal_gym.formats.draft import Draft, Rows, Table, Variable, number_words, to_floats
from causal_gym.formats.limits import MAX_NETWORK_ENTRIES, MAX_PARENTS, MAX_TABLE_ENTRIES
from causal_gym.networks.graph import CycleError, Graph, Levels, first_repeat
from causal_gym.networks.network import (
    Network,
    Undefined,
    Utility,
    checked_rows,
    checked_table,
    describe_row,
    filled,
)
from causal_gym.networks.numeric import require_conditional_gaussian, with_usual_levels


def build(draft: Draft) -> Network:
    """Check names, sizes and the graph, and only then allocate and check the tables."""
    variables = _variables(draft)
    tables = _tables(draft, variables)
    _check_sizes(draft, variables)
    utilities = _utilities(draft, variables, tables)
    nodes = {name: variable for name, variable in variables.items() if variable.kind != "utility"}
    if not nodes:
        raise draft.error(len(draft.text), "the file declares only utilities.")
    try:
        graph = Graph.from_names(
            {name: Levels() if own.kind == "numeric" else own.states for name, own in nodes.items()},
            {name: tables[name].parents for name in nodes},
        )
    except CycleError as cycle:
        raise draft.error(tables[cycle.node].position, str(cycle)) from None
    require_conditional_gaussian(graph)
    undefined: list[Undefined] = []
    entries = {
        name: checked_table(
            graph,
            graph.index(name),
            table.expand([variables[own].states for own in (*table.parents, name)]),
            f"In {draft.source}",
            undefined,
        )
        if table.expand and nodes[name].kind == "numeric"
        else _TableBuilder(draft, table, variables).entries(undefined)
        for name, table in tables.items()
        if name in nodes
    }
    decisions = tuple(name for name in graph.nodes if nodes[name].kind == "decision")
    flat = np.concatenate([entries[node] for node in graph.nodes])
    return Network(
        with_usual_levels(graph, flat),
        flat,
        decisions=decisions,
        utilities=utilities,
        undefined=tuple(undefined),
    )


def _utilities(draft: Draft, variables: dict[str, Variable], tables: dict[str, Table]) -> tuple[Utility, ...]:
    """Each utility times its weight in the whole, which is the sum of those that are part of no other."""
    plain = [name for name, variable in variables.items() if variable.kind == "utility"]
    sums = {own.name: own for own in draft.sums}
    for own in draft.sums:
        if own.name in variables or sums[own.name] is not own:
            raise draft.error(own.position, f"node {own.name!r} is declared twice.")
        if others := [part for part in own.parts if part not in plain and part not in sums]:
            raise draft.error(own.position, f"node {own.name!r} adds up {others[0]!r}, which is no utility.")
    try:
        parts = dict.fromkeys(plain, ()) | {name: own.parts for name, own in sums.items()}
        order = Graph.from_names(dict.fromkeys(parts, (0,)), parts).nodes if parts else ()
    except CycleError as cycle:
        raise draft.error(sums[cycle.node].position, str(cycle)) from None
    weights: dict[str, float] = {}
    for name in reversed(order):
        weight = weights.setdefault(name, 1.0)
        for part, share in (
            zip(sums[name].parts, sums[name].weights.tolist(), strict=True) if name in sums else ()
        ):
            weights[part] = weights.get(part, 0.0) + weight * share
    return tuple(
        Utility(
            name,
            tuple(tables[name].parents),
            _TableBuilder(draft, tables[name], variables).utilities(weights[name]),
        )
        for name in plain
    )


def _variables(draft: Draft) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for variable in draft.variables:
        name, states = variable.name, variable.states
        if not name:
            raise draft.error(variable.position, "a node has no name.")
        if name in variables:
            raise draft.error(variable.position, f"node {name!r} is declared twice.")
        if variable.kind == "utility":
            variable.states = states = [name]  # so that its table has one value a row
        if variable.kind != "numeric" and not (states and all(states)):
            raise draft.error(variable.position, f"node {name!r} has no states, or one without a name.")
        if len(set(states)) < len(states):
            repeated = first_repeat(states)
            raise draft.error(variable.position, f"node {name!r} declares the state {repeated!r} twice.")
        variables[name] = variable
    if not variables:
        raise draft.error(len(draft.text), "the file declares no nodes.")
    return variables


def _tables(draft: Draft, variables: dict[str, Variable]) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    for table in draft.tables:
        child = table.child
        for name in (child, *table.parents):
            if name not in variables:
                message = f"the table of {child!r} names the undeclared node {name!r}."
                raise draft.error(table.position, f"{message} {suggest(name, variables)}")
            if name in table.parents and variables[name].kind == "utility":
                raise draft.error(table.position, f"the utility {name!r} cannot be a parent of {child!r}.")
        if child in tables:
            raise draft.error(table.position, f"node {child!r} has two tables.")
        if len(set(table.parents)) < len(table.parents):
            repeated = first_repeat(table.parents)
            raise draft.error(table.position, f"node {child!r} lists the parent {repeated!r} twice.")
        tables[child] = table
    for name, variable in variables.items():
        if variable.kind == "decision":
            tables.setdefault(name, Table(name, [], variable.position))
        elif name not in tables:
            raise draft.error(variable.position, f"node {name!r} has no table.")
    return tables


def _check_sizes(draft: Draft, variables: dict[str, Variable]) -> None:
    total = 0
    for table in draft.tables:
        owner = f"the table of {table.child!r}"
        if sum(variables[name].kind != "numeric" for name in table.parents) > MAX_PARENTS:
            message = f"{owner} has {len(table.parents)} parents; the limit is {MAX_PARENTS}."
            raise draft.error(table.position, message)
        size = math.prod(len(variables[name].states) or 1 for name in (table.child, *table.parents))
        total += size
        if size > MAX_TABLE_ENTRIES:
            message = f"{owner} would have {size:,} entries; the limit is {MAX_TABLE_ENTRIES:,}."
            raise draft.error(table.position, message)
        if total > MAX_NETWORK_ENTRIES:
            message = f"{owner} takes the network past the limit of {MAX_NETWORK_ENTRIES:,} entries."
            raise draft.error(table.position, message)


class _TableBuilder:
    """Fills one table from whichever form the file gave it."""

    def __init__(self, draft: Draft, table: Table, variables: dict[str, Variable]) -> None:
        self.draft, self.table = draft, table
        self.parent_states = [variables[parent].states for parent in table.parents]
        self.states, self.kind = variables[table.child].states, variables[table.child].kind
        self.n_rows = math.prod(map(len, self.parent_states))
        self.positions: dict[int, int] = {}

    def entries(self, undefined: list[Undefined]) -> Floats:
        """The checked table, with uniform rows where it is undefined, which is noted, or a decision's."""
        if self.kind == "decision":
            return np.full(self.n_rows * len(self.states), 1 / len(self.states))
        rows = filled(self._rows(), self.table.child, self._locator(), undefined)
        return checked_rows(rows, self._locator(), weights=self.table.weights).ravel()

    def utilities(self, weight: float) -> Floats:
        """A weighted value for each row."""
        with np.errstate(all="ignore"):
            values = weight * self._rows().ravel()
        for row in np.flatnonzero(~(np.abs(values) < LARGEST_PAYOFF))[:1].tolist():
            raise NetworkError(f"{self._locator()(row)} has no finite utility.")
        return values

    def _describe(self, row: int) -> str:
        return describe_row(self.table.child, self.table.parents, self.parent_states, row)

    def _locator(self) -> Callable[[int], str]:
        return lambda row: (
            f"{self.draft.where(self.positions.get(row, self.table.position))}: {self._describe(row)}"
        )

    def _rows(self) -> Floats:
        table, width = self.table, len(self.states)
        if table.expand is not None:
            return table.expand([*self.parent_states, self.states])
        if table.values is not None:
            owner = f"the table of {table.child!r}"
            if table.default is not None or (table.rows and table.rows.labels):
                raise self.draft.error(table.position, f"{owner} is given both whole and by rows.")
            flat = self.draft.numbers(table.values, self.n_rows * width, table.position, owner)
            if any(size % width for size in table.group_sizes):
                raise self.draft.error(table.position, f"{owner} has a row without exactly {width} values.")
            return flat.reshape(width, -1).T if table.child_slowest else flat.reshape(-1, width)
        listed = self._listed_values(table.rows) if table.rows is not None else np.empty((0, width))
        if table.default is None and len(listed) < self.n_rows:
            missing = next(row for row in range(self.n_rows) if row not in self.positions)
            raise self.draft.error(table.position, f"{self._describe(missing)} is missing.")
        rows = np.empty((self.n_rows, width))
        if table.default is not None:
            owner = f"the default row of {table.child!r}"
            rows[:] = self.draft.numbers(table.default, width, table.position, owner)
        rows[list(self.positions)] = listed
        return rows

    def _listed_values(self, rows: Rows) -> Floats:
        """The listed rows' values, in the order in which they are entered in `positions`."""
        for row, position in zip(self._row_indices(rows), rows.positions, strict=True):
            if row in self.positions:
                raise self.draft.error(position, f"{self._describe(row)} is given twice.")
            self.positions[row] = position
        width = len(self.states)
        words = [number_words(text) for text in rows.values]
        if set(map(len, words)) <= {width}:
            values = to_floats(list(itertools.chain.from_iterable(words)))
            if values is not None:
                return values.reshape(-1, width)
        # Some row is faulty, and reading them one at a time finds which.
        listed = zip(rows.values, self.positions.items(), strict=True)
        return np.array(
            [self.draft.numbers(text, width, at, self._describe(row)) for text, (row, at) in listed]
        )

    def _row_indices(self, rows: Rows) -> list[int]:
        usual_length = sum(
            (sum(map(len, states)) + 2 * len(states)) * (self.n_rows // len(states))
            for states in self.parent_states
        )
        if len(rows.labels) == self.n_rows and sum(map(len, rows.labels)) + 2 * self.n_rows == usual_length:
            # Nearly every file spells its labels this way, and one look-up a row is several times faster.
            usual = dict(zip(map(", ".join, itertools.product(*self.parent_states)), itertools.count()))
            if len(usual) == self.n_rows and all(map(usual.__contains__, rows.labels)):
                return [usual[label] for label in rows.labels]
        lookups = [{state: index for index, state in enumerate(states)} for states in self.parent_states]
        return [
            self._row_index(list(rows.split_label(label, lookups)), lookups, position)
            for label, position in zip(rows.labels, rows.positions, strict=True)
        ]

    def _row_index(self, names: list[str], lookups: list[dict[str, int]], position: int) -> int:
        owner = f"a row of {self.table.child!r}"
        if len(names) != len(lookups):
            sizes = f"{counted(len(names), 'state')} for {counted(len(lookups), 'parent')}"
            hint = " Is a semicolon missing after the row before it?" * (len(names) > len(lookups))
            raise self.draft.error(position, f"{owner} names {sizes}.{hint}")
        row = 0
        for parent, name, lookup in zip(self.table.parents, names, lookups, strict=True):
            if name not in lookup:
                message = f"{owner} names the undeclared state {name!r} of {parent!r}."
                raise self.draft.error(position, f"{message} {suggest(name, lookup)}")
            row = row * len(lookup) + lookup[name]
        return row
