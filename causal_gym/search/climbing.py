"""Exact values of some of a rule's arms, and the climb from one arm to better ones."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from causal_gym._support.arrays import TIE_TOLERANCE, Floats, Ints
from causal_gym.indexed.packed import packed_of, treat_tables, words_for
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.indexed.rewards import Term
from causal_gym.inference.circuit import Circuit
from causal_gym.inference.queries import plan_gradient, plan_rewards
from causal_gym.interventions.arms import FREE
from causal_gym.interventions.unlisted import UnlistedArms, UnlistedCosts

_FLOATS_A_BATCH = 2**21
_MOST_MOVES, _MOST_DROPPED = 200, 12  # of a climb; chosen nodes that one move tries to swap


@dataclass(frozen=True, eq=False)
class Goal:
    """What to make largest among unlisted arms: the sum of some terms under some tables, less costs.

    Arms are given by their options, indexed `[arm, member]`.

    Attributes:
        left_alone: A node that the arm may not set.
    """

    indexed: IndexedProblem
    arms: UnlistedArms
    tables: Floats
    terms: tuple[Term, ...]
    costs: UnlistedCosts
    left_alone: int = -1

    @classmethod
    def reward(cls, indexed: IndexedProblem, tables: Floats) -> "Goal":
        """The expected reward (mu)."""
        arms, costs = indexed.arms, indexed.rewards.costs
        if not isinstance(arms, UnlistedArms):
            raise TypeError("Listed arms need no search.")
        free = UnlistedCosts(arms, 0.0, np.zeros(len(arms.option_codes)))
        return cls(
            indexed, arms, tables, indexed.rewards.terms, costs if isinstance(costs, UnlistedCosts) else free
        )

    @classmethod
    def showing(cls, indexed: IndexedProblem, tables: Floats, node: int, rows: Ints | int) -> "Goal":
        """The chance of showing any of some rows of a node's table (beta). Some arm must leave it alone."""
        graph, masked = indexed.graph, tables.copy()
        table = masked[graph.entries_of(node)].reshape(-1, graph.n_states[node])
        table[:] = 0
        table[rows, 0] = 1
        goal = cls.reward(indexed, masked)
        free = replace(goal.costs, base=0.0, prices=np.zeros(len(goal.costs.prices)))
        return replace(goal, terms=(Term(node, np.ones(graph.n_states[node])),), costs=free, left_alone=node)

    @property
    def span(self) -> float:
        """No two arms' values differ by more, costs aside."""
        return sum(float(np.ptp(np.append(term.payoff, 0))) for term in self.terms)

    def _treated(self, options: Ints) -> Floats:
        graph, tables = self.indexed.graph, np.tile(self.tables, (len(options), 1))
        words = words_for(self.indexed, self.arms.with_options(options))
        soft = packed_of(self.indexed).soft_tables
        treat_tables(words, soft, graph.table_starts, graph.row_starts, np.arange(len(options)), tables)
        return tables

    def _planned(self, term: Term, *, gradient: bool) -> Circuit:
        observing, key = self.indexed.observing(), (term.node, term.payoff.tobytes(), gradient)
        if gradient:
            return observing.cached(key, partial(plan_gradient, observing, term))
        return observing.cached(key, partial(plan_rewards, observing, term)).circuits[0]

    def values(self, options: Ints) -> Floats:
        """Each arm's exact value."""
        values, batch = -self.costs.of_options(options), max(1, _FLOATS_A_BATCH // len(self.tables))
        for first in range(0, len(options), batch):
            tables = self._treated(options[first : first + batch])
            for term in self.terms:
                values[first : first + batch] += self._planned(term, gradient=False).run(tables).ravel()
        return values

    def _after_one_change(self, options: Ints) -> Floats:
        """The value of each arm with each option of each member in place of its own, by one backward pass."""
        graph, arms, tables = self.indexed.graph, self.arms, self._treated(options)
        slopes, values = np.zeros(tables.shape), -self.costs.of_options(options)
        for term in self.terms:
            own, entries = self._planned(term, gradient=True).run(tables), graph.entries_of(term.node)
            values += (own[:, entries] * tables[:, entries]).sum(axis=1)
            slopes += own
        parts = []
        for member, node in enumerate(arms.members.tolist()):
            own, codes = slopes[:, graph.entries_of(node)], arms.codes_of(member)
            by_code = [
                own @ self.tables[graph.entries_of(node), None],
                own.reshape(len(own), -1, graph.n_states[node]).sum(axis=1),
            ]
            by_code += [own @ np.transpose(arms.soft_tables[node])] if node in arms.soft_tables else []
            parts.append(np.hstack(by_code)[:, codes - FREE])
        worth = np.hstack(parts) - self.costs.prices
        held = np.take_along_axis(worth, arms.firsts[:-1] + options, axis=1)
        changed: Floats = values[:, None] + worth - np.repeat(held, np.diff(arms.firsts), axis=1)
        return changed

    def climb(self, options: Ints, rng: np.random.Generator) -> tuple[Ints, float]:
        """Add, drop, change or swap a setting for as long as that gains. Gives the arm and its value."""
        arms, sizes = self.arms, self.arms.rule.sizes
        members = np.repeat(np.arange(len(arms.members)), np.diff(arms.firsts))
        numbers = np.arange(len(members)) - arms.firsts[members]
        barred = (arms.members[members] == self.left_alone) & (numbers > 0)
        for _ in range(_MOST_MOVES):
            dropped = rng.permutation(np.flatnonzero(options))[:_MOST_DROPPED]
            bases = np.tile(options, (len(dropped) + 1, 1))
            bases[np.arange(len(dropped)) + 1, dropped] = 0
            values = self._after_one_change(bases)
            value, n_chosen = float(values[0, options[0]]), (bases > 0).sum(axis=1, keepdims=True)
            n_chosen = n_chosen - (bases[:, members] > 0) + (numbers > 0)
            values[barred | (n_chosen < sizes.start) | (n_chosen >= sizes.stop)] = -np.inf
            if values.max() <= value + (tolerance := TIE_TOLERANCE / 10 * max(self.span, abs(value))):
                return options, value
            base, move = rng.choice(np.argwhere(values >= values.max() - tolerance / 2))
            options = bases[base]
            options[members[move]] = numbers[move]
        return options, float(values.max())

    def random_options(self, count: int, rng: np.random.Generator) -> Ints:
        """Random arms that the goal allows."""
        rule = self.arms.rule
        options = rule.options_of(rng.integers(len(rule), size=count).tolist())
        for member in np.flatnonzero(self.arms.members == self.left_alone).tolist():
            for own in np.flatnonzero(options[:, member]).tolist():
                if len(others := np.flatnonzero(options[own] == 0)):
                    options[own, rng.choice(others)] = 1
                options[own, member] = 0
        return options

    def neighbour(self, options: Ints, rng: np.random.Generator) -> Ints:
        """An arm with a random option for a random member, and one more change if the rule needs it."""
        rule, changed, member = self.arms.rule, options.copy(), rng.integers(len(options))
        changed[member] = (options[member] + rng.integers(rule.n_choices[member]) + 1) % (
            rule.n_choices[member] + 1
        )
        if (size := np.count_nonzero(changed)) in rule.sizes:
            return changed
        too_many = size >= rule.sizes.stop
        if not len(others := np.flatnonzero(((options > 0) == too_many) & (changed == options))):
            return options
        other = rng.choice(others)
        changed[other] = 0 if too_many else rng.integers(rule.n_choices[other]) + 1
        return changed
