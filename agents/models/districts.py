"""Tables that can be counted although hidden causes confound the graph (Tian and Pearl 2002).

Under an arm, take the reward's free ancestors in order. A node's *district* is itself and the earlier ones
that it reaches through shared hidden causes. Given the rest of its district and all their parents, it is
independent of everything earlier, and that conditional is the same under every arm which gives it that
district.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from causal_gym import Inference, InferenceTooLargeError, Problem
from causal_gym._support.arrays import Bools, Floats, Ints, distinct_rows, starts_of
from causal_gym._support.compiling import kernel
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.engine import Tables, reward_queries
from causal_gym.interventions.arms import FREE, Arms
from causal_gym.networks.graph import Graph, Node
from causal_gym.problem import indexed_of

from .widening import moved_arms

District = tuple[int, ...]  # in order, so its own node is last
UNCOUNTED = -1
_MOST_ENTRIES = 2**19  # that districts may add to the tables


@dataclass(frozen=True)
class _Added:
    """The name of a node that a model adds."""

    purpose: str
    of: object = None


def groups_of(problem: Problem) -> list[list[int]]:
    """The nodes that each hidden cause joins."""
    return [indexed_of(problem).graph.indices(nodes) for nodes in problem.confounders.values()]


def districts_among(free: Collection[int], groups: Iterable[Sequence[int]]) -> dict[int, District]:
    """The district of each free node that has a hidden cause."""
    causes: dict[int, list[int]] = {}
    for cause, group in enumerate(groups):
        for node in filter(free.__contains__, group):
            causes.setdefault(node, []).append(cause)
    districts: dict[int, District] = {}
    latest: dict[int, int] = {}  # for each cause, a node that has it
    newest: dict[int, int] = {}  # for each node, the last one of its district so far
    for node in sorted(causes):
        joined = {newest[latest[cause]] for cause in causes[node] if cause in latest}
        districts[node] = (*sorted(member for other in joined for member in districts[other]), node)
        newest |= dict.fromkeys(districts[node], node)
        latest |= dict.fromkeys(causes[node], node)
    return districts


def conditions(graph: Graph, district: District) -> list[int]:
    """What the last node of a district depends on: its own parents first."""
    *others, node = district
    more = {*others, *(parent for other in others for parent in graph.parents[other])}
    return [*graph.parents[node], *sorted(more.difference(graph.parents[node]))]


@dataclass(eq=False)
class Districts:
    """A problem's model under confounding.

    Attributes:
        graph: A node for each table. Its parents only give its shape.
        nodes: Those that bear on the reward.
        added: Those that only the confounding calls for, each with the rows of its node's usual table.
        wide: An ordinary problem with the same rewards, whose tables are `tables[entries]`.
        rows: For each of its rows, the row of `graph` that it shows, or `UNCOUNTED`.
        is_by_arm: The districts were too large, so each arm has its own row for the target and nothing else.
    """

    problem: IndexedProblem
    groups: list[list[int]]
    graph: Graph
    nodes: list[int]
    wide: IndexedProblem
    entries: Ints
    rows: Ints
    tables: dict[District, int] = field(default_factory=dict)
    is_by_arm: bool = False

    def __post_init__(self) -> None:
        sources = {table: district[-1] for district, table in self.tables.items()}
        old = self.problem.graph
        self.added = {table: old.n_rows[node] for table, node in sources.items() if table != node}
        families = [
            [
                (sources.get(node, node) if member == node else member, stride)
                for member, stride in self.graph.strides(node).items()
            ]
            for node in range(len(self.graph.nodes))
        ]
        self._members = np.array([pair for family in families for pair in family])
        self._bounds = starts_of(list(map(len, families)))
        self._shown: dict[bytes, Ints] = {}

    def count(
        self, states: Ints, free: Bools, arms: Ints, counts: Floats, weights: Floats | None = None
    ) -> None:
        """Add trials, from their states and the nodes that they left free, and their arms or -1.

        `weights` are the numbers of trials in the rows, if those are not one.
        """
        weights = np.ones(len(states)) if weights is None else weights
        if self.is_by_arm:
            weights = weights[arms >= 0]
            states = np.column_stack([arms, states[:, self.problem.rewards.nodes]])[arms >= 0]
            shown = np.array([self.nodes])
            kinds: Ints = np.zeros(len(states), dtype=np.int64)
        elif len(states):
            firsts, kinds = distinct_rows(free.T) if len(states) > 1 else (np.zeros(1, np.int64),) * 2
            shown = np.array([self._tables_shown(free[first]) for first in firsts])
        else:
            return
        _count(
            states.astype(np.int32),
            weights,
            kinds,
            shown,
            self.graph.table_starts,
            self._bounds,
            self._members,
            counts,
        )

    def by_table(self, node: int, chances: Floats) -> Iterator[tuple[int, Floats]]:
        """A wide node's chances, indexed `[slice, row]`, as each of its tables' first row and chances."""
        rows, starts = self.rows[self.wide.graph.rows_of(node)], self.graph.row_starts
        tables = starts.searchsorted(rows, side="right") - 1
        for table in np.unique(tables[rows != UNCOUNTED]).tolist():
            own = np.flatnonzero(tables == table)
            own = own[np.argsort(rows[own], kind="stable")]
            yield (
                starts[table],
                chances[:, own].reshape(len(chances), self.graph.n_rows[table], -1).sum(axis=2),
            )

    def _tables_shown(self, free: Bools) -> Ints:
        """For each node, the table to which a trial adds."""
        if (key := free.tobytes()) not in self._shown:
            shown = np.where(free, np.arange(len(free)), UNCOUNTED)
            shown[[node for group in self.groups for node in group]] = UNCOUNTED
            for node, district in _districts_under(
                self.problem, self.groups, np.flatnonzero(~free).tolist()
            ).items():
                shown[node] = self.tables.get(district, UNCOUNTED)
            self._shown[key] = shown
        return self._shown[key]


class DistrictInference(Inference):
    """Rewards from the flat tables of `Districts.graph`."""

    def __init__(self, districts: Districts) -> None:
        super().__init__(districts.wide)
        self._entries = districts.entries

    def rewards(self, tables: Tables) -> Floats:
        """The expected reward of each arm (mu), indexed `[arm]` or `[batch, arm]`."""
        return super().rewards(np.take(np.asarray(tables), self._entries, axis=-1))


def _districts_under(
    indexed: IndexedProblem, groups: list[list[int]], treated: list[int]
) -> dict[int, District]:
    """A node that may be treated softly still needs its parents, so it does not cut the ancestry."""
    cut = {node for node in treated if node not in indexed.arms.soft_tables}
    return districts_among(
        set(indexed.graph.ancestry(indexed.rewards.nodes, cut)).difference(treated), groups
    )


def _by_arm(indexed: IndexedProblem, groups: list[list[int]]) -> tuple[list[dict[int, District]], Ints]:
    """The districts under each distinct set of treated nodes, and each arm's set."""
    above = indexed.graph.ancestry(indexed.rewards.nodes)
    settable = [node for node in above if len(indexed.arms.setting(node)[0])]
    everyone = np.zeros(len(indexed.arms), dtype=np.int8)
    firsts, kinds = distinct_rows([everyone, *(indexed.arms.column(node) != FREE for node in settable)])
    return [_districts_under(indexed, groups, list(indexed.arms.treatments(arm))) for arm in firsts], kinds


def districts_of(problem: Problem) -> Districts | None:
    """The model, with rewards from 0 to 1, or None if no hidden cause joins two of the reward's ancestors."""
    if not problem.confounders:
        return None
    indexed = indexed_of(problem).rescaled()

    def build() -> Districts | None:
        above = set(indexed.graph.ancestry(indexed.rewards.nodes))
        groups = [
            own for group in groups_of(problem) if len(own := [node for node in group if node in above]) > 1
        ]
        return (_by_district(indexed, groups) or _by_own_means(indexed)) if groups else None

    return indexed.cached(("districts", repr(problem.confounders)), build)


def _by_district(indexed: IndexedProblem, groups: list[list[int]]) -> Districts | None:
    old, (by_kind, kinds) = indexed.graph, _by_arm(indexed, groups)
    options = {
        node: list(dict.fromkeys(districts.get(node) for districts in by_kind))
        for node in sorted({node for districts in by_kind for node in districts})
    }
    given = {own: conditions(old, own) for listed in options.values() for own in listed if own}
    extra = {
        node: sorted({other for own in listed if own for other in given[own]}.difference(old.parents[node]))
        for node, listed in options.items()
    }
    sizes = (
        math.prod([*old.shape(node), *(old.n_states[other] for other in extra[node]), len(listed)])
        for node, listed in options.items()
    )
    if sum(sizes) > _MOST_ENTRIES + old.n_entries:
        return None
    wider = [own for own in given if len(own) > 1]
    graph = Graph(
        (*old.nodes, *(_Added("district", own) for own in wider)),
        (*old.states, *(old.states[own[-1]] for own in wider)),
        (*old.parents, *(tuple(given[own]) for own in wider)),
    )
    tables = {own: own[0] for own in given} | {own: len(old.nodes) + place for place, own in enumerate(wider)}
    wide = _wide_problem(indexed, options, extra, by_kind, kinds)
    try:
        reward_queries(wide)
    except InferenceTooLargeError:
        return None
    entries, rows = _sources(graph, wide.graph, options, tables)
    nodes = sorted({*(node for node in indexed.rewarding_nodes() if node not in options), *tables.values()})
    return Districts(indexed, groups, graph, nodes, wide, entries, rows, tables)


def _wide_problem(
    indexed: IndexedProblem,
    options: Mapping[int, list[District | None]],
    extra: Mapping[int, list[int]],
    by_kind: list[dict[int, District]],
    kinds: Ints,
) -> IndexedProblem:
    """Each confounded node gets the parents of all its districts, and last a root that says which it has."""
    old, selectors = indexed.graph, {node: _Added("selector", node) for node in options}
    states: dict[Node, Sequence[object]] = {selectors[node]: range(len(own)) for node, own in options.items()}
    states |= dict(zip(old.nodes, old.states, strict=True))
    parents: dict[Node, list[Node]] = {name: [] for name in selectors.values()}
    for node, name in enumerate(old.nodes):
        more = [*(old.nodes[other] for other in extra[node]), selectors[node]] if node in options else []
        parents[name] = [*old.parent_names(node), *more]
    graph = Graph.from_names(states, parents)
    roots = {
        graph.index(selectors[node]): np.array([own.index(districts.get(node)) for districts in by_kind])[
            kinds
        ]
        for node, own in options.items()
    }
    rewards = indexed.rewards.moved(graph.indices(old.nodes))
    return IndexedProblem(
        graph, indexed.interventions, moved_arms(indexed.arms, graph, roots), rewards, indexed.memory_limit
    )


def _sources(
    graph: Graph, wide: Graph, options: Mapping[int, list[District | None]], tables: Mapping[District, int]
) -> tuple[Ints, Ints]:
    """For each entry and each row of the wide graph, its place in `graph`."""
    entries, rows = [], []
    for place, name in enumerate(wide.nodes):
        if name not in graph:  # A selector is always forced, so any entries will do.
            entries.append(np.zeros(wide.n_states[place], dtype=np.int64))
            rows.append(np.array([UNCOUNTED]))
            continue
        node, width = graph.index(name), wide.n_states[place]
        parents = wide.parent_names(place)[: -1 if node in options else None]
        axes = dict(
            zip(
                graph.indices(parents),
                np.indices(wide.shape(place)[: len(parents)], sparse=True),
                strict=True,
            )
        )
        firsts, shown = [], []
        # Where the node does not matter, its usual table stands in.
        for district in options.get(node, [(node,)]):
            table = tables.get(district or (), node)
            row = np.zeros(wide.shape(place)[: len(parents)], dtype=np.int64)
            for parent in graph.parents[table]:
                row = row * graph.n_states[parent] + axes[parent]
            firsts.append(graph.table_starts[table] + row * width)
            shown.append(graph.row_starts[table] + row if district else np.full_like(row, UNCOUNTED))
        entries.append((np.stack(firsts, axis=-1)[..., None] + np.arange(width)).ravel())
        rows.append(np.stack(shown, axis=-1).ravel())
    return np.concatenate(entries), np.concatenate(rows)


def _by_own_means(indexed: IndexedProblem) -> Districts:
    old, paying, n_arms = indexed.graph, indexed.rewards.nodes, len(indexed.arms)
    graph = Graph(
        (_Added("arm"), *(_Added("outcome", node) for node in paying)),
        (tuple(range(n_arms)), *(old.states[node] for node in paying)),
        ((), *[(0,)] * len(paying)),
    )
    arms = Arms(
        graph, np.arange(n_arms + 1), np.zeros(n_arms, np.int32), np.arange(n_arms, dtype=np.int32), {}
    )
    rewards = indexed.rewards.moved({node: place for place, node in enumerate(paying, 1)})
    wide = IndexedProblem(graph, indexed.interventions, arms, rewards, indexed.memory_limit)
    nodes = list(range(1, len(graph.nodes)))
    entries = np.arange(graph.n_entries)
    rows = np.arange(len(graph.row_widths))
    return Districts(indexed, [], graph, nodes, wide, entries, rows, is_by_arm=True)


@kernel
def _count(
    states: Ints,
    weights: Floats,
    kinds: Ints,
    shown: Ints,
    starts: Ints,
    bounds: Ints,
    members: Ints,
    counts: Floats,
) -> None:
    for trial in range(len(states)):
        for table in shown[kinds[trial]]:
            if table == UNCOUNTED:
                continue
            entry, is_whole = starts[table], True
            for member in range(bounds[table], bounds[table + 1]):
                is_whole &= states[trial, members[member, 0]] >= 0
                entry += states[trial, members[member, 0]] * members[member, 1]
            if is_whole:
                counts[entry] += weights[trial]
