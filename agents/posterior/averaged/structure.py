"""The posterior over graphs, and the arms' payoffs under its draws."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym.inference.frontier import Settings, frontier_rewards, plan_steps
from causal_gym.networks.graph import Graph

from ..settings import PosteriorSettings
from .families import NO_PARENT, Cases, FamilySearch, fits_a_table
from .orders import draw_graphs

MOST_NODES = 200
_CERTAIN = 1e12  # trials that a known distribution is worth
_DRAWS_A_CHAIN = 12  # at least
_MOST_FRONTIER = 30_000  # entries in all. A graph that needs more is drawn again, with fewer parents.


def edge_log_odds(
    graph: Graph, roots: list[int], target: int | None, settings: PosteriorSettings, n_nodes: int
) -> Floats:
    """The prior, indexed `[effect, cause]`. The graph's own edges are likely, and then all others less so."""
    odds = np.full((n_nodes, n_nodes), min(settings.usual_parents / n_nodes, 0.5))
    if target is not None:
        odds[target] *= settings.target_odds
        odds[:, target] /= settings.target_odds
    if any(graph.parents):
        odds /= math.sqrt(settings.declared_odds)
        for node, parents in enumerate(graph.parents):
            odds[node, list(parents)] = settings.declared_odds
    logs: Floats = np.log(odds)
    logs[[*roots, *range(len(graph.nodes), n_nodes)]] = -np.inf
    np.fill_diagonal(logs, -np.inf)
    return logs


class Structure:
    """`count` draws of the graph behind some cases, whose first nodes are those of `declared`.

    Args:
        roots: Nodes that need no parents. Each has a known distribution, or None if it is always forced.
    """

    def __init__(
        self,
        cases: Cases,
        declared: Graph,
        roots: Mapping[int, Floats | None],
        target: int | None,
        settings: PosteriorSettings,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._cases, self._target, self.count = cases, target, count
        log_odds = edge_log_odds(declared, list(roots), target, settings, len(cases.sizes))
        firsts = [
            np.array(
                parents if node not in roots and fits_a_table(cases.sizes[[*parents, node]]) else (), np.int64
            )
            for node, parents in enumerate(
                [*declared.parents, *[()] * (len(cases.sizes) - len(declared.nodes))]
            )
        ]
        self._most = max(settings.most_parents, 2, *map(len, firsts))
        search = FamilySearch(
            cases, log_odds, settings.row_concentrations, max(settings.beam_width, 2), self._most
        )
        self.graphs = draw_graphs(
            search, firsts, count, min(settings.chains, -(-count // _DRAWS_A_CHAIN)), rng
        )
        self._priors = np.zeros((len(firsts), len(settings.row_concentrations), cases.sizes.max()))
        for own, prior in zip(self._priors, search.priors, strict=True):
            own[:, : prior.shape[1]] = prior
        for node, known in roots.items():
            if known is not None and not np.isnan(known).any():
                self._priors[node, :, : len(known)] += _CERTAIN * known

    @cached_property
    def edge_chances(self) -> Floats:
        """Indexed `[cause, effect]`."""
        return self.graphs.edge_chances()

    def likeliest_parents(self) -> list[list[int]]:
        """Each node's parents in the best graph that fits one of the drawn orders."""
        best = max(map(self.graphs.best_parents, range(self.count)), key=lambda own: own[1])[0]
        return [own[own != NO_PARENT].tolist() for own in best]

    def payoffs(
        self, payoff: Floats, arms: Settings, n_draws: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """For each order in turn, the arms' payoffs in one graph: under its mean tables, then under draws."""
        cases, target = self._cases, int(self._target or 0)
        for draw in range(self.count):
            for most in range(self._most, -1, -1):
                parents = self.graphs.parents(draw, rng, most)
                if steps := plan_steps(
                    parents, cases.sizes, target, _MOST_FRONTIER if most else len(payoff) + 1
                ):
                    break
            assert steps
            weights, starts, widths = _parameters(
                *cases, parents, steps.nodes, self._priors, rng.random(len(steps.nodes))
            )
            # With a tiny concentration, a whole row of gammas can underflow.
            tables = np.vstack(
                [weights, rng.standard_gamma(weights, (n_draws, len(weights))) + 1e-300 * weights]
            )
            tables /= np.add.reduceat(tables, widths.cumsum() - widths, axis=1).repeat(widths, axis=1)
            yield frontier_rewards(steps, cases.sizes, starts, tables, payoff, arms)


@kernel
def _parameters(
    states: Ints, counts: Ints, sizes: Ints, parents: Ints, nodes: Ints, priors: Floats, tickets: Floats
) -> tuple[Floats, Ints, Ints]:
    """The Dirichlet parameters of some nodes' tables, where each table starts, and the width of each row.

    A ticket picks each table's concentration from its posterior.
    """
    starts, n_rows = np.zeros(len(nodes) + 1, np.int64), 0
    for place, node in enumerate(nodes):
        size = 1
        for parent in parents[node]:
            size *= 1 if parent == NO_PARENT else sizes[parent]
        starts[place + 1], n_rows = starts[place] + size * sizes[node], n_rows + size
    weights, widths, n_rows = np.zeros(starts[-1]), np.empty(n_rows, np.int64), 0
    logs = np.empty(priors.shape[1])
    for place, node in enumerate(nodes):
        table, width = weights[starts[place] : starts[place + 1]], sizes[node]
        for case in range(states.shape[1]):
            row = 0
            for parent in parents[node]:
                row = row if parent == NO_PARENT else row * sizes[parent] + states[parent, case]
            table[row * width + states[node, case]] += counts[node, case]
        highest = -np.inf
        for kind in range(len(logs)):
            logs[kind] = 0
            for first in range(0, len(table), width):
                seen = worth = 0.0
                for state in range(width):
                    count, prior = table[first + state], priors[node, kind, state]
                    seen, worth = seen + count, worth + prior
                    logs[kind] += math.lgamma(prior + count) - math.lgamma(prior) if count else 0.0
                logs[kind] -= math.lgamma(worth + seen) - math.lgamma(worth) if seen else 0.0
            highest = max(highest, logs[kind])
        total, chosen = 0.0, 0
        for kind in range(len(logs)):
            logs[kind] = total = total + math.exp(logs[kind] - highest)
        while logs[chosen] <= tickets[place] * total:
            chosen += 1
        for entry in range(len(table)):
            table[entry] += priors[node, chosen, entry % width]
        for _ in range(len(table) // width):
            widths[n_rows] = width
            n_rows += 1
    return weights, starts, widths
