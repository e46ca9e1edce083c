"""A graph together with its probability tables."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints, read_only
from causal_gym.errors import NetworkError
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.networks.numeric import checked_numeric_rows, randomise_numeric

ROW_SUM_TOLERANCE = 0.01
_ROUNDING = 1e-6  # of a row's sum: a negative entry this small is zero
FILL_ADVICE = (
    "To give undefined rows the uniform distribution, or for a numeric node the average of its other rows, "
    "pass fill_undefined=True, or --fill-undefined."
)


class Utility(NamedTuple):
    """A node of an influence diagram that adds a value for each row to the reward."""

    name: Node
    parents: tuple[Node, ...]
    values: Floats


class Undefined(NamedTuple):
    """The rows of a node that were all NaN or all zero, and the words for where one came from."""

    node: Node
    rows: Ints
    locate: Callable[[int], str]


@dataclass(frozen=True, eq=False)
class Network:
    """A Bayesian network or influence diagram: a graph and its flat tables (alpha).

    Attributes:
        decisions: Nodes of the graph that have no table. Theirs are uniform, like the `undefined` rows.
        utilities: Not nodes of the graph.
    """

    graph: Graph
    tables: Floats
    latents: tuple[Node, ...] = ()
    decisions: tuple[Node, ...] = ()
    utilities: tuple[Utility, ...] = ()
    undefined: tuple[Undefined, ...] = ()

    def __post_init__(self) -> None:
        read_only(self.tables)

    @classmethod
    def from_families(cls, families: Mapping[Node, Any], latents: tuple[Node, ...] = ()) -> "Network":
        """A network from each node's states, parents and table."""
        graph = Graph.from_names(
            *({node: family[part] for node, family in families.items()} for part in (0, 1))
        )
        tables = [np.reshape(families[name][2], graph.shape(node)) for node, name in enumerate(graph.nodes)]
        checked = [checked_table(graph, node, table, "In the instance") for node, table in enumerate(tables)]
        return cls(graph, np.concatenate(checked), latents)

    def digest(self) -> str:
        """A hash of the names, edges and tables that ignores rounding in the last bits."""
        names = repr((self.graph.nodes, self.graph.states, self.graph.parents, self.latents))
        names += repr(sorted(self.graph.numeric)) * bool(self.graph.numeric)
        return hashlib.sha256(names.encode() + self.tables.astype("<f4").tobytes()).hexdigest()


def random_tables(graph: Graph, rng: np.random.Generator) -> Floats:
    """Flat tables whose rows are uniform on the simplex: P(1 | parents) ~ U[0, 1] for binary nodes."""
    tables = graph.normalised(rng.standard_exponential(graph.n_entries))
    randomise_numeric(graph, tables, rng)
    return tables


def filled(rows: Floats, node: Node, locate: Callable[[int], str], undefined: list[Undefined]) -> Floats:
    """A matrix of distributions with its undefined rows made uniform, and added to `undefined`."""
    if not len(lacking := np.flatnonzero(np.isnan(rows).all(axis=1) | (rows == 0).all(axis=1))):
        return rows
    undefined.append(Undefined(node, lacking, locate))
    rows = rows.copy()
    rows[lacking] = 1 / rows.shape[1]
    return rows


def filled_numeric(
    rows: Floats, node: Node, locate: Callable[[int], str], undefined: list[Undefined]
) -> Floats:
    """The same for a numeric node, whose undefined rows get the average of its others."""
    is_lacking = np.isnan(rows).any(axis=1)
    if is_lacking.all() or not is_lacking.any():
        return rows
    undefined.append(Undefined(node, np.flatnonzero(is_lacking), locate))
    return np.where(np.isnan(rows), rows[~is_lacking].mean(axis=0), rows)


def checked_rows(rows: Floats, locate: Callable[[int], str], *, weights: bool = False) -> Floats:
    """Normalise a matrix of distributions, or refuse it. `locate` words where a row came from.

    With `weights` a row may have any positive sum; otherwise it must be within 0.01 of one.
    """
    with np.errstate(all="ignore"):
        if rows.min() < 0:
            rows = np.where((rows < 0) & (rows >= -_ROUNDING * rows.sum(axis=1, keepdims=True)), 0.0, rows)
        sums = rows.sum(axis=1)
    error = np.abs(sums - 1)
    fine = (sums > 0) & np.isfinite(sums) if weights else error <= ROW_SUM_TOLERANCE + 1e-9
    if not (fine.all() and rows.min() >= 0):
        row = int(np.argmin(fine & (rows >= 0).all(axis=1)))
        raise NetworkError(f"{locate(row)} {_fault(rows[row], sums[row], weights)}.")
    # Rows that are already normal stay bit for bit, so that loading twice changes nothing.
    normal: Floats = rows / np.where(error < 1e-13, 1.0, sums)[:, None]
    return normal


def _fault(row: Floats, total: float, weights: bool) -> str:
    if np.isnan(row).all():
        return "is missing, or all NaN"
    if not np.isfinite(row).all():
        return "holds a NaN or infinite entry"
    if row.min() < 0:
        return f"holds the negative entry {row.min():g}"
    return f"sums to {total:g}" + ("" if weights else f", which is not within {ROW_SUM_TOLERANCE} of one")


def describe_row(node: Node, parents: Sequence[Node], states: Sequence[Sequence[State]], row: int) -> str:
    """Name a row of a table for a message; `states` are the parents' states."""
    settings = []
    for parent, names in zip(reversed(parents), reversed(states), strict=True):
        row, state = divmod(row, len(names))
        settings.append(f"{parent}={names[state]}")
    if not settings:
        return f"the table of {node!r}"
    return f"the row ({', '.join(reversed(settings))}) of {node!r}"


def checked_table(
    graph: Graph, node: int, table: Floats, context: str, undefined: list[Undefined] | None = None
) -> Floats:
    """`checked_rows` for a node's table, returned flat. `context` opens the message. See `filled` too."""
    parents, rows = graph.row_parents(node), table.reshape(-1, graph.widths[node])
    names, states = ([own[parent] for parent in parents] for own in (graph.nodes, graph.states))

    def locate(row: int) -> str:
        return f"{context}, {describe_row(graph.nodes[node], names, states, row)}"

    if node in graph.numeric:
        rows = rows if undefined is None else filled_numeric(rows, graph.nodes[node], locate, undefined)
        return checked_numeric_rows(rows, locate).ravel()
    return checked_rows(
        rows if undefined is None else filled(rows, graph.nodes[node], locate, undefined), locate
    ).ravel()
