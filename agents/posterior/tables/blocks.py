"""Blocks of tables that lie one after another, so that each step of a fit is one operation on all of them."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from causal_gym._support.arrays import Floats, Ints, starts_of
from causal_gym.networks.graph import Graph

from . import kinds
from .additive import AdditiveFits
from .kinds import KIND_REGRESSIONS, MEMBERS, REGRESSIONS, SHARES, USES_REGRESSION
from .orders import ranks_of
from .terms import MOST_STATES, Ranks, terms_of

Family = tuple[tuple[Ranks, ...], Ranks]  # the ranks of each parent's states, and of the node's

_LARGE = 1024  # rows, from which a table is a block by itself


@lru_cache(maxsize=16)
def blocks_of(graph: Graph, nodes: tuple[int, ...], paid: tuple[tuple[int, Ranks], ...]) -> list["Block"]:
    """The blocks of some nodes' tables. `paid` ranks the states of some nodes by their payoffs."""
    ranks = [ranks_of(states) if len(states) > 2 else (0,) * len(states) for states in graph.states]
    own_ranks = ranks.copy()
    for node, by_payoff in paid:  # What matters of unranked outcomes is what they pay.
        if len(by_payoff) == len(ranks[node]) > 2 and not any(ranks[node]):
            own_ranks[node] = by_payoff
    families = {
        node: (tuple(ranks[own] for own in graph.parents[node] if len(ranks[own]) > 1), own_ranks[node])
        for node in nodes
    }
    large = [node for node in nodes if graph.n_rows[node] >= _LARGE]
    small = sorted(set(nodes) - set(large), key=lambda node: (families[node], node))
    parts = [small] * bool(small) + [[node] for node in large]
    return [Block(graph, part, [families[node] for node in part]) for part in parts]


class Block:
    """Where the tables of some families lie. Equal families must be neighbours.

    Attributes:
        names: Those of each table's node and parents.
        entries, rows: Their places in the graph's flat tables.
        priors: Indexed `[table, kind]`.
        groups: For each run of equal families that has a regression: its terms, tables, rows and entries.
    """

    def __init__(self, graph: Graph, nodes: Sequence[int], families: Sequence[Family]) -> None:
        self.families, self.n_rows = families, np.array([graph.n_rows[node] for node in nodes])
        self.names = [(graph.nodes[node], graph.parent_names(node)) for node in nodes]
        self.entries, self.rows = (_places(list(map(of, nodes))) for of in (graph.entries_of, graph.rows_of))
        self.widths = np.array([len(own) for _, own in families])
        self.row_starts, self.row_widths = starts_of(self.n_rows), self.widths.repeat(self.n_rows)
        self.row_entries = starts_of(self.row_widths)[:-1]
        self.table_of_row = np.arange(len(families)).repeat(self.n_rows)
        entry_starts, first = starts_of(self.n_rows * self.widths), 0
        self.groups, priors = [], []
        for family, run in groupby(families):
            last, n_rows = first + len(list(run)), graph.n_rows[nodes[first]]
            if has_regression := n_rows > 1 and len(family[1]) <= MOST_STATES:
                rows, entries = (slice(own[first], own[last]) for own in (self.row_starts, entry_starts))
                self.groups.append((terms_of(*family), slice(first, last), rows, entries))
            priors += [kinds.prior_weights(n_rows, has_regression=has_regression)] * (last - first)
            first = last
        self.priors = np.array(priors)
        # Slight scatter averages out over so many rows, and drawing it would take most of the time.
        is_exact = (kinds.STRENGTHS == kinds.TIGHT) & (self.n_rows.min() >= _LARGE)
        self.strengths = np.where(is_exact, kinds.EXACT, kinds.STRENGTHS)
        self.is_exact = (is_exact[MEMBERS] | (SHARES == 0)).all(axis=1)

    def row_sums(self, entries: Floats) -> Floats:
        """The sum of each row."""
        return np.add.reduceat(entries, self.row_entries, axis=-1)

    def spread(self, rows: Floats) -> Floats:
        """Each row's value in all of its entries."""
        return rows.repeat(self.row_widths, axis=-1)


def _places(parts: list[slice]) -> slice | Ints:
    return parts[0] if len(parts) == 1 else np.r_[tuple(parts)]


class Centres:
    """The regressions of a block's tables. A table that has none has centres of zero.

    Attributes:
        modes: Indexed `[regression, entry]`.
        log_occam: Indexed `[table, kind]`.
    """

    def __init__(self, block: Block, counts: Floats) -> None:
        self._block, self._n_entries = block, len(counts)
        self._fits = [
            AdditiveFits(terms, counts[entries].reshape(tables.stop - tables.start, -1, terms.width))
            for terms, tables, _, entries in block.groups
        ]
        self.modes, self.log_occam = (
            self._flat([fit.modes for fit in self._fits]),
            np.zeros(block.priors.shape),
        )
        for (_, tables, _, _), fit in zip(block.groups, self._fits, strict=True):
            self.log_occam[tables] = fit.log_occam[:, KIND_REGRESSIONS] * USES_REGRESSION

    def _flat(self, parts: list[Floats], count: int = len(REGRESSIONS)) -> Floats:
        """Centres indexed `[version, entry]`, from each group's `[table, version, state, row]`."""
        centres = np.zeros((count, self._n_entries))
        for (_, _, _, entries), part in zip(self._block.groups, parts, strict=True):
            by_table = centres[:, entries].reshape(count, len(part), part.shape[3], -1)
            for state in range(part.shape[2]):  # This is several times as fast as transposing.
                by_table[..., state] = part[:, :, state].swapaxes(0, 1)
        return centres

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The means, indexed `[regression, entry]`, and the expected squared norms, `[regression, row]`."""
        moments, norms = (
            [fit.moments for fit in self._fits],
            np.zeros((len(REGRESSIONS), self._block.row_starts[-1])),
        )
        for (_, _, rows, _), (_, _, own) in zip(self._block.groups, moments, strict=True):
            norms[:, rows] = own.swapaxes(0, 1).reshape(len(norms), -1)
        return self._flat([means for _, means, _ in moments]), norms

    def draw(self, regressions: Ints, rng: np.random.Generator) -> Floats:
        """Centres indexed `[draw, entry]`, under regressions indexed `[draw, table]`."""
        parts = [
            fit.draw(regressions[:, tables], rng).swapaxes(0, 1)
            for (_, tables, _, _), fit in zip(self._block.groups, self._fits, strict=True)
        ]
        return self._flat(parts, len(regressions))
