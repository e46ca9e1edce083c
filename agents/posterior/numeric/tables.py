"""The posterior over the tables of a graph with numeric nodes.

Each table is learned from the trials that left its node free and show its whole family. A numeric node has a
`Regression`, in which the batch is one more discrete parent. Its table is then the average over the batches.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym.errors import amount, listing
from causal_gym.formats.limits import MAX_TABLE_ENTRIES
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.indexed.rewards import Rewards, Term
from causal_gym.inference.linear import linear_inference
from causal_gym.networks.graph import Graph, Levels, Node
from causal_gym.problem import indexed_of
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

from ...models.assumptions import refusal, require_graph, requiring_inference
from ...models.given import GivenRows
from ...models.regression import Regression, Sample, units_of
from ..settings import PosteriorSettings
from ..tables.network import FittedTables

MOST_ROWS = 2**15  # of a numeric node, times the batches


class NumericModel:
    """What a learner needs of a problem. Building one refuses, as `agent`, what cannot be learned.

    A discrete target is learned as the number that it pays, so it may have numeric parents too.

    Attributes:
        indexed: The problem with a numeric target, whose value is the payoff, and with no costs.
        nodes: Those that bear on the reward.
    """

    def __init__(self, agent: object, problem: Problem) -> None:
        require_graph(agent, problem)
        self._declared = declared = indexed_of(problem)
        graph, target, self.known = declared.graph, declared.target, dict(problem.known)
        payoff = declared.payoff
        if target not in graph.numeric:
            states = (*graph.states[:target], Levels(), *graph.states[target + 1 :])
            parents = tuple(tuple(own for own in family if own != target) for family in graph.parents)
            graph, payoff = Graph(graph.nodes, states, parents), np.ones(1)
        rewards = Rewards((Term(target, payoff),), is_numeric=True)
        self.indexed: IndexedProblem = declared.cached(
            "as numbers",
            lambda: replace(declared.paying(rewards), graph=graph, arms=replace(declared.arms, graph=graph)),
        )
        self.nodes = self.indexed.rewarding_nodes()
        self.known = {
            name: own
            for name, own in self.known.items()
            if graph.index(name) in self.nodes
            and own.shape == graph.shape(graph.index(name))
            and (name != problem.target or declared.rewards.is_numeric)
        }
        for cause, names in problem.confounders.items():
            if len(joined := [name for name in names if graph.index(name) in self.nodes]) > 1:
                raise refusal(
                    agent,
                    f"cannot allow for a hidden cause where some nodes are numeric, and {cause!r} confounds "
                    f"{listing(joined)}.",
                )
        # Every arm sets these, and a trial that did not would mistake a hidden cause for their effect.
        self._confounded = [
            node
            for names in problem.confounders.values()
            for node in graph.indices(names)
            if node in declared.arms.always_forced
        ]
        require_few_rows(agent, graph)
        with requiring_inference(agent):
            self.inference = linear_inference(self.indexed)

    def usable(self, trials: Trials) -> Trials:
        """The trials to learn from, with a discrete target's payoff as its value."""
        declared, values = self._declared, np.array(trials.values)
        if not declared.rewards.is_numeric:
            states = trials.states[:, declared.target]
            values[:, declared.target] = np.where(states == MISSING, np.nan, declared.payoff[states])
        # A trial that cannot be learned from still shows the size of the values, so it counts as all set.
        columns, is_confounded = (
            trials.columns.copy(),
            (trials.treatments[:, self._confounded] == LEFT_FREE).any(axis=1),
        )
        columns[is_confounded, values.shape[1] :] = LEFT_FREE + 1
        return replace(trials, columns=columns, values=values)


def require_few_rows(agent: object, graph: Graph) -> None:
    """Refuse tables that are too large to learn."""
    for node, name in enumerate(graph.nodes):
        if graph.n_rows[node] > (
            MOST_ROWS if node in graph.numeric else MAX_TABLE_ENTRIES // graph.widths[node]
        ):
            raise refusal(
                agent,
                f"needs a row for each setting of a node's discrete parents, and {name!r} has "
                f"{amount(graph.n_rows[node])}, which are too many. Leave some of its parents out of the "
                "graph.",
            )


class MixedTables:
    """The posterior over the flat tables of some `nodes`. `batches` has a number for each trial.

    Attributes:
        mean: The flat tables' mean.
        row_counts: The number of trials in each row.
        fitted: For each numeric node, the trials that it was learned from, and its regression.
        pooled: The numeric nodes whose rows are too many to allow for the batches.
    """

    def __init__(
        self,
        graph: Graph,
        known: Mapping[Node, Floats],
        trials: Trials,
        nodes: list[int],
        batches: Ints,
        settings: PosteriorSettings,
    ) -> None:
        self._graph, self._given, values = graph, GivenRows(graph, known), np.asarray(trials.values)
        counts, weights, self.row_counts = (
            np.zeros(graph.n_entries),
            trials.weights * 1.0,
            np.zeros(graph.row_starts[-1]),
        )
        batches = np.unique(batches, return_inverse=True)[1]
        shares = np.bincount(batches, weights) / weights.sum() if len(batches) else np.ones(1)
        self.fitted: dict[int, tuple[Bools, Regression]] = {}
        self._shares, self.pooled = dict[int, Floats](), list[int]()
        parents = {parent for node in nodes for parent in graph.numeric_parents(node)}
        units = {
            own: units_of(np.append(values[trials.states[:, own] != MISSING, own], graph.states[own]))
            for own in parents
        }
        for node in nodes:
            is_used = (trials.treatments[:, node] == LEFT_FREE) & (
                trials.states[:, [node, *graph.parents[node]]] != MISSING
            ).all(axis=1)
            rows, sizes = np.zeros(np.count_nonzero(is_used), np.int64), graph.shape(node)[:-1]
            for parent in graph.row_parents(node):
                rows = rows * graph.n_states[parent] + trials.states[is_used, parent]
            self.row_counts[graph.rows_of(node)] = np.bincount(rows, weights[is_used], graph.n_rows[node])
            if node not in graph.numeric:
                np.add.at(
                    counts,
                    graph.table_starts[node] + rows * graph.widths[node] + trials.states[is_used, node],
                    weights[is_used],
                )
                continue
            self._shares[node] = shares if math.prod(sizes) * len(shares) <= MOST_ROWS else np.ones(1)
            if len(self._shares[node]) > 1:
                rows, sizes = rows * len(shares) + batches[is_used], (*sizes, len(shares))
            elif len(shares) > 1:
                self.pooled.append(node)
            causes = list(graph.numeric_parents(node))
            sample = Sample(rows, values[:, causes][is_used], values[is_used, node], weights[is_used])
            own = sample.values if len(sample.values) > 1 else values[trials.states[:, node] != MISSING, node]
            self.fitted[node] = (
                is_used,
                Regression(sizes, sample, [*map(units.__getitem__, causes), units_of(own)]),
            )
        discrete = [node for node in nodes if node not in graph.numeric]
        self._discrete = FittedTables(self._given, counts, discrete, settings) if discrete else None
        blank = self._discrete.mean.copy() if self._discrete else graph.normalised(counts + 1)
        self.mean = self._with_numeric(blank, {node: own.mean for node, (_, own) in self.fitted.items()})

    def _with_numeric(self, tables: Floats, parts: Mapping[int, Floats]) -> Floats:
        for node, part in parts.items():
            shares = self._shares[node]
            by_batch = part.reshape(*tables.shape[:-1], -1, len(shares), part.shape[-1])
            tables[..., self._graph.entries_of(node)] = (shares @ by_batch).reshape(*tables.shape[:-1], -1)
        return self._given.with_known(tables)

    @property
    def floats_a_draw(self) -> int:
        """About how many numbers one draw takes."""
        return len(self.mean) + sum(own.mean.size * own.mean.shape[1] for _, own in self.fitted.values())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` sets of flat tables."""
        tables = self._discrete.draw(count, rng) if self._discrete else np.tile(self.mean, (count, 1))
        return self._with_numeric(
            tables, {node: own.draw(count, rng) for node, (_, own) in self.fitted.items()}
        )
