"""Missing cells, integrated out by data augmentation (Tanner and Wong 1987).

    tables ~ P(tables | the cells that were seen, the imputed cells)
    imputed cells ~ P(missing cells | the cells that were seen, tables)

A chain makes these draws in turn. Its states are draws from the posterior if cells are missing at random: for
reasons that the cells which were seen explain.
"""

import math
from collections.abc import Iterator

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Bools, Floats, Ints, starts_of
from causal_gym.networks.graph import CycleError, Graph
from causal_gym.problem import indexed_of
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

from ...models.given import GivenRows
from ...models.widening import widened_table
from ..families import Families
from ..graphs.confounding import confounded_parents
from ..graphs.faults import Fault
from ..graphs.repair import stays_small, widened
from ..settings import PosteriorSettings
from ..tables.network import FittedTables
from .gibbs import FORCED, LARGEST_BLOCK, draw_forward, draw_given_rest

_INDEPENDENT = 1.5  # the ratio of all variance to that between successive kept states, which is 1 if they are
_MOST_SWEEPS_BETWEEN = 64
_MOST_WORK, _WORK_AN_ENTRY = 10**9, 100  # in cells drawn, past which a chain is not made longer
_FEW, _SWEEPS_IF_FEW = 0.01, 3  # gaps, as a share of the trials with any one value, that need one short chain
_MOST_CONFOUNDED_ROWS = 2**14
_LEAST_CHANCE = 1e-12  # so that trials which contradict a known table can still be imputed

Edge = tuple[int, int]  # a node, and a column that becomes its parent


class Imputations:
    """Draws of the missing cells of the `partial` trials, given those and the columns of the `whole` ones.

    Each row of `whole` stands for as many trials as its entry of `weights` says.

    Attributes:
        idle: Indexed `[partial trial, node]`: the missing cells on which nothing that was seen depends. Their
            draws tell nothing of their tables, so leaving them out of the counts is exact.
        settled: Whether the chains agree.
    """

    def __init__(
        self,
        problem: Problem,
        whole: Ints,
        weights: Floats,
        partial: Trials,
        faults: list[Fault],
        settings: PosteriorSettings,
        seed: list[int],
    ) -> None:
        declared = indexed_of(problem).graph
        self._partial, self._settings, self._rng = partial, settings, np.random.default_rng([*seed, 3])
        confounded = confounded_parents(problem, whole, partial.columns)
        edges, all_edges = _edges(declared, confounded, faults)
        self.idle = _idle_cells(declared, partial, all_edges)
        graph, place = widened(declared, edges)
        doubted = {
            declared.nodes[node]
            for node in (*(own.node for own in faults), *filter(confounded.get, confounded))
        }
        self._model = GivenRows(
            graph, {name: own for name, own in problem.known.items() if name not in doubted}
        )
        self._columns = np.array(sorted(place, key=place.__getitem__))
        self._places = [place[node] for node in range(len(declared.nodes))]
        self._layout = _layout(graph)
        self._starts, self._soft_entries = _table_starts(graph, place, partial)
        self._free = self._free_cells(partial.columns)

        self._given = self._cells(partial.columns)
        self._needed = self._given == MISSING
        self._needed[:, self._places] &= ~self.idle
        lacking = np.flatnonzero(self._needed.any(axis=0)).tolist()
        self._linked = [
            node for node, own in enumerate(graph.parents) if not {node, *own}.isdisjoint(lacking)
        ]
        self._drawn = sorted({*self._linked, *np.flatnonzero((self._given == MISSING).any(axis=0)).tolist()})
        self._gaps = partial.states == MISSING
        self._counts = Families(graph, self._columns, self._drawn).count(whole, weights)
        self._families = Families(graph, np.arange(len(graph.nodes)), self._drawn)
        self.settled = True
        if self._share_of_gaps(whole, weights) <= _FEW:
            cells = self._start()
            for _ in range(_SWEEPS_IF_FEW if lacking else 0):
                self._sweep(cells)
            self._kept = [self._finished(cells)]
        else:
            self._kept = self._run_chains()
            dropped = {(node, own) for node, more in confounded.items() for own in more} - set(edges)
            self.settled &= not any(place[node] in self._drawn for node, _ in dropped)

    def copies(self, idle: int | None = None) -> Iterator[Ints]:
        """The partial trials' columns under each imputation, with `idle` in the idle cells if it is given."""
        for values in self._kept:
            columns = self._partial.columns.copy()
            states = columns[:, : self.idle.shape[1]]
            states[self._gaps] = values
            if idle is not None:
                states[self.idle] = idle
            yield columns

    def _cells(self, columns: Ints) -> Ints:
        return np.ascontiguousarray(columns[:, self._columns])

    def _free_cells(self, columns: Ints) -> Bools:
        """Where a node followed its own table. A root that stands for a treatment never does."""
        n_nodes = columns.shape[1] // 2
        treatments = columns[:, n_nodes + self._columns % n_nodes]
        free: Bools = np.ascontiguousarray((treatments == LEFT_FREE) & (self._columns < n_nodes))
        return free

    def _share_of_gaps(self, whole: Ints, weights: Floats) -> float:
        """The largest share of trials that need imputing, among those with one value in one column."""
        needing, share = self._needed.any(axis=1), 0.0
        for complete, partial in zip(whole.T, self._partial.columns[needing].T, strict=True):
            gaps = np.bincount(partial[partial != MISSING], minlength=1)
            others = np.bincount(complete, weights, len(gaps))[: len(gaps)]
            share = max(share, (gaps / np.maximum(gaps + others, 1)).max())
        return share

    def _start(self) -> Ints:
        cells = self._given.copy()
        for node in np.flatnonzero(self._needed.any(axis=0)).tolist():
            chances = self._rng.dirichlet(np.ones(self._model.graph.n_states[node]))
            rows = np.flatnonzero(self._needed[:, node])
            cells[rows, node] = self._rng.choice(len(chances), len(rows), p=chances)
        return cells

    def _counted(self, cells: Ints) -> Floats:
        return self._counts + self._families.count(np.hstack([cells, ~self._free]), np.ones(len(cells)))

    def _tables(self, cells: Ints, nodes: list[int]) -> tuple[Floats, Ints, Ints, Bools]:
        """A draw of the tables followed by the soft ones, and where each trial's tables are among them."""
        posterior = FittedTables(self._model, self._counted(cells), nodes, self._settings)
        entries = np.concatenate([posterior.draw(1, self._rng)[0], self._soft_entries])
        return np.maximum(entries, _LEAST_CHANCE), self._starts, self._partial.softs, self._free

    def _sweep(self, cells: Ints) -> None:
        tables, starts, softs, free = self._tables(cells, self._linked)
        graph, tickets = self._model.graph, self._rng.random(len(cells) + np.count_nonzero(self._needed))
        room = np.full((4, len(graph.nodes)), -1), np.empty(max(LARGEST_BLOCK, *graph.n_states))
        # The product over a hub's children would underflow, so the kernel adds logarithms.
        draw_given_rest(
            cells, self._needed, np.log(tables), starts, softs, free, *self._layout, tickets, *room
        )

    def _finished(self, cells: Ints) -> Ints:
        """The values of all missing cells, with the idle ones drawn too."""
        if self.idle.any():
            tables, cells = self._tables(cells, self._drawn), cells.copy()
            draw_forward(
                cells, *tables, *self._layout[:4], self._rng.random(np.count_nonzero(cells == MISSING))
            )
        values: Ints = cells[:, self._places][self._gaps]
        return values.astype(np.uint8) if max(self._model.graph.n_states) < 256 else values

    def _run_chains(self) -> list[Ints]:
        """Keep states ever further apart until they are nearly independent. The rest is burn-in."""
        n_chains, n_kept = self._settings.chains, max(self._settings.kept_imputations, 2)
        # Chains start far apart, so those that have not met widen the intervals.
        graph, chains = self._model.graph, [self._start()[self._needed] for _ in range(n_chains)]
        n_entries = sum(math.prod(graph.shape(node)) for node in self._linked)
        work = n_chains * n_kept * (len(chains[0]) + _WORK_AN_ENTRY * n_entries)
        between, cells = 0, self._given.copy()
        while True:
            kept, counts = [], []
            for chain in chains:
                cells[self._needed] = chain
                for _ in range(n_kept):
                    for _ in range(max(between, 1)):
                        self._sweep(cells)
                    if between:
                        kept.append(self._finished(cells))
                        counts.append(self._counted(cells).astype(np.float32))
                chain[:] = cells[self._needed]
            if between:
                self.settled = self._are_independent(np.reshape(counts, (n_chains, n_kept, -1)))
                if self.settled or between >= _MOST_SWEEPS_BETWEEN or 2 * between * work > _MOST_WORK:
                    return kept
            between = max(1, 2 * between)

    def _are_independent(self, counts: Floats) -> bool:
        """Von Neumann's ratio for each table, from counts indexed `[chain, kept state, entry]`."""
        scale = counts.mean(axis=(0, 1)) + 1
        overall = counts.var(axis=(0, 1), ddof=1) / scale
        successive = (np.diff(counts, axis=1) ** 2).mean(axis=(0, 1)) / 2 / scale
        entries = map(self._model.graph.entries_of, self._linked)
        return all(overall[own].sum() <= _INDEPENDENT * successive[own].sum() + 0.1 for own in entries)


def _edges(
    graph: Graph, confounded: dict[int, list[int]], faults: list[Fault]
) -> tuple[list[Edge], list[Edge]]:
    """The edges that hidden causes and faults add, as far as the tables stay small, and then all."""
    sizes, n_rows = [*graph.n_states, *(size + 2 for size in graph.n_states)], list(graph.n_rows)
    hidden = [(node, column) for node, more in confounded.items() for column in more]
    found = [
        (own.node, column)
        for own in sorted(faults, key=lambda own: -own.log_e_value)
        if (column := own.column(len(graph.nodes))) is not None
    ]
    try:
        widened(graph, hidden + found)
    except CycleError:  # A fault points from a later node to an earlier one, against a district's order.
        found = [(node, column) for node, column in found if not node < column < len(graph.nodes)]
    edges = []
    for node, column in hidden + found:
        rows = n_rows[node] * sizes[column]
        if stays_small(graph, node, rows) or ((node, column) in hidden and rows <= _MOST_CONFOUNDED_ROWS):
            n_rows[node] = rows
            edges.append((node, column))
    return sorted(edges), hidden + found


def _idle_cells(declared: Graph, trials: Trials, all_edges: list[Edge]) -> Bools:
    n_nodes = len(declared.nodes)
    edges = [(node, column) for node, column in all_edges if column < n_nodes]
    graph = widened(declared, edges)[0]
    idle: Bools = trials.states == MISSING
    for place in reversed(range(n_nodes)):
        node = declared.index(graph.nodes[place])
        treatments = trials.treatments[:, node]
        informs = ~idle[:, node] & ((treatments == LEFT_FREE) | (treatments > declared.n_states[node]))
        for parent in declared.indices(graph.parent_names(place)):
            idle[:, parent] &= ~informs
    return idle


def _layout(graph: Graph) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    """The graph for the kernels of `gibbs`."""
    families = [graph.strides(node) for node in range(len(graph.nodes))]
    readers: list[list[int]] = [[] for _ in families]
    for node, family in enumerate(families):
        for member in family:
            readers[member].append(node)
    return (
        graph.table_starts,
        starts_of(list(map(len, families))),
        np.array([pair for family in families for pair in family.items()]),
        np.array(graph.n_states),
        starts_of(list(map(len, readers))),
        np.array([node for own in readers for node in own]),
    )


def _table_starts(graph: Graph, place: dict[int, int], trials: Trials) -> tuple[Ints, Floats]:
    """For each set of soft tables and each node, where its table starts after the flat ones, and those."""
    starts, entries = np.full((len(trials.soft_sets), len(graph.nodes)), FORCED), [np.empty(0)]
    size = graph.n_entries
    for number in np.unique(trials.softs).tolist():
        for column, table in trials.soft_sets[number]:
            node = place[column]
            entries.append(widened_table(np.frombuffer(table), graph.n_states[node], graph.n_rows[node]))
            starts[number, node], size = size, size + len(entries[-1])
    return starts, np.concatenate(entries)
