"""The one step that checks a draft and turns it into a network."""

import itertools
import math

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.errors import suggest
from causal_gym.formats.draft import Draft, Rows, Table, Variable, number_words, to_floats
from causal_gym.formats.limits import MAX_NETWORK_ENTRIES, MAX_PARENTS, MAX_TABLE_ENTRIES
from causal_gym.networks.graph import CycleError, Graph, first_repeat
from causal_gym.networks.network import Network, checked_rows, describe_row


def build(draft: Draft) -> Network:
    """Check names, sizes and the graph, and only then allocate and check the tables."""
    variables = _variables(draft)
    tables = _tables(draft, variables)
    _check_sizes(draft, variables)
    try:
        graph = Graph.from_names(
            {name: variable.states for name, variable in variables.items()},
            {name: table.parents for name, table in tables.items()},
        )
    except CycleError as cycle:
        raise draft.error(tables[cycle.node].position, str(cycle)) from None
    entries = {name: _TableBuilder(draft, table, variables).entries() for name, table in tables.items()}
    return Network(graph, np.concatenate([entries[node] for node in graph.nodes]))


def _variables(draft: Draft) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for variable in draft.variables:
        name, states = variable.name, variable.states
        if not name:
            raise draft.error(variable.position, "a node has no name.")
        if name in variables:
            raise draft.error(variable.position, f"node {name!r} is declared twice.")
        if not states or not all(states):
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
        if child in tables:
            raise draft.error(table.position, f"node {child!r} has two tables.")
        if len(set(table.parents)) < len(table.parents):
            repeated = first_repeat(table.parents)
            raise draft.error(table.position, f"node {child!r} lists the parent {repeated!r} twice.")
        tables[child] = table
    for name, variable in variables.items():
        if name not in tables:
            raise draft.error(variable.position, f"node {name!r} has no table.")
    return tables


def _check_sizes(draft: Draft, variables: dict[str, Variable]) -> None:
    total = 0
    for table in draft.tables:
        owner = f"the table of {table.child!r}"
        if len(table.parents) > MAX_PARENTS:
            message = f"{owner} has {len(table.parents)} parents; the limit is {MAX_PARENTS}."
            raise draft.error(table.position, message)
        size = math.prod(len(variables[name].states) for name in (table.child, *table.parents))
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
        self.states = variables[table.child].states
        self.n_rows = math.prod(map(len, self.parent_states))
        self.positions: dict[int, int] = {}

    def entries(self) -> Floats:
        return checked_rows(self._rows(), self._locate, weights=self.table.weights).ravel()

    def _describe(self, row: int) -> str:
        return describe_row(self.table.child, self.table.parents, self.parent_states, row)

    def _locate(self, row: int) -> str:
        return f"{self.draft.where(self.positions.get(row, self.table.position))}: {self._describe(row)}"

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
            raise self.draft.error(position, f"{owner} names {len(names)} states for {len(lookups)} parents.")
        row = 0
        for parent, name, lookup in zip(self.table.parents, names, lookups, strict=True):
            if name not in lookup:
                message = f"{owner} names the undeclared state {name!r} of {parent!r}."
                raise self.draft.error(position, f"{message} {suggest(name, lookup)}")
            row = row * len(lookup) + lookup[name]
        return row
