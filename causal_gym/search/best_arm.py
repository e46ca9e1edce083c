"""The best of a rule's arms, proved by variable elimination over partial arms.

There are two orders. The one that keeps factors smallest suits trees and other thin graphs. The other goes
back from the reward, so that a factor is the value given some nodes: its largest entry then bounds a partial
arm, which soon ends the search if an arm can set the nodes that matter.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from causal_gym._support.arrays import TIE_TOLERANCE, Floats, Ints
from causal_gym.errors import InferenceTooLargeError, amount
from causal_gym.inference.ordering import elimination_order
from causal_gym.interventions.arms import FREE
from causal_gym.interventions.unlisted import cheapest_choices
from causal_gym.search.climbing import Goal
from causal_gym.search.contenders import Contenders

# The floats that one product may make, in attempts that an agent can afford, and in the rest.
_QUICK_ROOM, _ROOMS = 2**17, (2**17, 2**21, 2**25)
_ROOMS_OF_WORK = 8  # that all products of an attempt may fill, beyond a little for each
_SMALL_PRODUCT = 2**15
_MOST_VARIABLES = 30  # of one product, since NumPy's arrays have few axes
_CLIMBS = 8
_ROUNDING = 1e-14


class _NoRoomError(Exception):
    pass


def good_options(goal: Goal, rng: np.random.Generator, starts: Sequence[Ints] = ()) -> Ints:
    """The best arm if that is quickly proved, and else the best that climbs from some starts reach."""
    found = _attempt(goal, rng, _QUICK_ROOM, None)
    return _climbed(goal, rng, starts)[0] if found is None else found


def best_options(goal: Goal) -> Ints:
    """An arm that is proved best, with no setting that it could do without.

    Raises:
        InferenceTooLargeError: The proof does not fit.
    """
    rng = np.random.default_rng(0)
    climbed = _climbed(goal, rng, ())[0]
    incumbent = climbed, float(goal.values(climbed[None])[0])
    rooms = sorted({min(room, goal.indexed.memory_limit // 64) for room in _ROOMS})
    for room in rooms:
        if (found := _attempt(goal, rng, room, incumbent)) is not None:
            return _pared(goal, found)
    raise InferenceTooLargeError(
        f"The best of {amount(len(goal.arms))} arms could not be proved: too many partial arms stay in the "
        "running "
        f"for the limit of {rooms[-1]:,} numbers a step. So there is no exact regret. Stepping, sampling and "
        "expected_reward(action) still work."
    )


def _pared(goal: Goal, options: Ints) -> Ints:
    best = float(goal.values(options[None])[0])
    for member in np.flatnonzero(options).tolist():
        fewer = np.where(np.arange(len(options)) == member, 0, options)
        allowed = np.count_nonzero(fewer) in goal.arms.rule.sizes
        if allowed and goal.values(fewer[None])[0] >= best - _ROUNDING * abs(best):
            options = fewer
    return options


def _climbed(goal: Goal, rng: np.random.Generator, starts: Sequence[Ints]) -> tuple[Ints, float]:
    climbs = (goal.climb(start, rng) for start in (*starts, *goal.random_options(_CLIMBS, rng)))
    return max(climbs, key=lambda climb: climb[1])


def _attempt(
    goal: Goal, rng: np.random.Generator, room: int, incumbent: tuple[Ints, float] | None
) -> Ints | None:
    orders: tuple[Callable[[_Proof], Ints], ...] = (
        lambda proof: proof.backwards(incumbent),
        _Proof.by_smallest_factors,
    )
    for order in orders:
        try:
            return order(_Proof(goal, rng, room))
        except _NoRoomError:
            continue
    return None


class _Proof:
    """One attempt. Payoffs are shifted so that none is negative, and values are then `_offset` too low."""

    def __init__(self, goal: Goal, rng: np.random.Generator, room: int) -> None:
        self._goal, self._rng, self._room, self._work_left = goal, rng, room, _ROOMS_OF_WORK * room
        self._graph, self._arms, self._sizes = goal.indexed.graph, goal.arms, goal.arms.rule.sizes
        self._unmet = {
            node: member for member, node in enumerate(self._arms.members.tolist()) if node != goal.left_alone
        }
        self._nodes = self._graph.ancestry([term.node for term in goal.terms], self._arms.always_forced)
        self._offset = sum(min(float(term.payoff.min()), 0) for term in goal.terms) - goal.costs.base
        # With several terms, one more variable says which of them pays.
        self._n_states, self._selector = (*self._graph.n_states, len(goal.terms)), len(self._graph.nodes)
        options = np.zeros(
            (1, len(self._arms.members)), dtype=np.min_scalar_type(max(self._arms.rule.n_choices))
        )
        self._one = Contenders((), np.ones(1), options, np.zeros(1, dtype=np.int64), np.zeros(1))
        self._prices = goal.costs.by_member()

    def _payoffs(self) -> list[Contenders]:
        factors = []
        for number, (node, payoff, _) in enumerate(self._goal.terms):
            values = np.ones((1, len(self._goal.terms), len(payoff)))
            values[0, number] = payoff - min(payoff.min(), 0)
            factors.append(self._one.with_values((self._selector, node), values))
        return factors if len(factors) > 1 else [self._times(factors[0], self._one, factors[0].variables[1:])]

    def _parents(self, node: int) -> tuple[int, ...]:
        return () if node in self._arms.always_forced else self._graph.parents[node]

    def _times(self, left: Contenders, right: Contenders, kept: Sequence[int]) -> Contenders:
        shape = tuple(self._n_states[variable] for variable in kept)
        size = len(left) * len(right) * (math.prod(shape) + self._one.options.nbytes // 8 + 2)
        self._work_left += _SMALL_PRODUCT - size
        if (
            size > self._room
            or self._work_left < 0
            or len({*left.variables, *right.variables, *kept}) > _MOST_VARIABLES
        ):
            raise _NoRoomError
        return left.times(right, tuple(kept), shape, self._sizes[-1])

    def _with_node(self, factor: Contenders, node: int, kept: Sequence[int]) -> Contenders:
        """The product with a node's table under each of its options."""
        graph, width, member = self._graph, self._graph.n_states[node], self._unmet.pop(node, None)
        table, family = graph.table(self._goal.tables, node), (*graph.parents[node], node)
        if member is None:
            return self._times(factor, self._one.with_values(family, table[None]), kept)
        codes, parts = self._arms.codes_of(member), []
        options = np.repeat(self._one.options, len(codes), axis=0)
        options[:, member] = numbers = np.arange(len(codes))
        choices = Contenders((), np.ones(len(codes)), options, np.minimum(numbers, 1), self._prices[member])
        if node in self._arms.always_set:
            choices, codes = choices[codes != FREE], codes[codes != FREE]
        if len(factor) * len(codes) * math.prod(self._n_states[variable] for variable in kept) > self._room:
            raise _NoRoomError
        if (forced := (codes != FREE) & (codes < width)).any():
            parts.append(choices[forced].with_values((node,), np.eye(width)[codes[forced]]))
        if not forced.all():
            soft = self._arms.soft_tables.get(node, [])
            tables = [
                table if code == FREE else soft[code - width].reshape(table.shape)
                for code in codes[~forced].tolist()
            ]
            parts.append(choices[~forced].with_values(family, np.array(tables)))
        return Contenders.joined([self._times(factor, part, kept) for part in parts])

    def _rest_costs(self) -> tuple[Floats, Ints, Ints]:
        """For each number chosen so far, the least that finishing an arm adds, and by how many more members.

        Last come the unmet members, cheapest first. Where it is free, an arm takes as many as it may, as most
        do.
        """
        members = self._rng.permutation(list(self._unmet.values())).astype(np.int64)
        totals, order = cheapest_choices([self._prices[member] for member in members.tolist()])
        more = np.arange(min(len(totals), self._sizes.stop))[::-1]
        sizes = np.arange(self._sizes.stop)[:, None] + more
        costs = np.where((sizes >= self._sizes.start) & (sizes < self._sizes.stop), totals[more], np.inf)
        return costs.min(axis=1), more[costs.argmin(axis=1)], members[order]

    def _rounding(self, value: float) -> float:
        """It is relative, so that the best of rare outcomes is found too."""
        return TIE_TOLERANCE / 10 * (abs(value) + abs(self._offset)) if math.isfinite(value) else 0.0

    def _bounds(self, factor: Contenders) -> tuple[tuple[Ints, float], Floats]:
        """The finished arm with the best lower bound, with that, and each contender's upper bound."""
        rest, n_more, members = self._rest_costs()
        shift = self._offset - factor.costs - rest[factor.n_chosen]
        lows = factor.flat.min(axis=1) + shift
        best = self._rng.choice(np.flatnonzero(lows >= lows.max() - self._rounding(lows.max())))
        options = factor.options[best].astype(np.int32)
        for member in members[: n_more[factor.n_chosen[best]]].tolist():
            prices = self._prices[member][1:]
            options[member] = 1 + self._rng.choice(np.flatnonzero(prices == prices.min()))
        return (options, float(lows[best])), factor.flat.max(axis=1) + shift

    def backwards(self, incumbent: tuple[Ints, float] | None) -> Ints:
        """From the reward towards the roots, dropping what cannot beat the best arm so far."""
        factor, *others = self._payoffs()
        for other in others:
            variables = dict.fromkeys(factor.variables + other.variables)
            factor = self._times(
                factor, other, [own for own in variables if own != self._selector or other is not others[-1]]
            )
        n_children = dict.fromkeys(self._nodes, 0)
        for parent in (parent for node in self._nodes for parent in self._parents(node)):
            n_children[parent] += 1

        def after(node: int) -> list[int]:
            return [own for own in dict.fromkeys((*factor.variables, *self._parents(node))) if own != node]

        best = incumbent or (self._one.options[0], -math.inf)
        while len(factor) and factor.variables:
            ready = (node for node in factor.variables if not n_children[node])
            node = min(ready, key=lambda node: math.prod(self._n_states[own] for own in after(node)))
            factor = self._with_node(factor, node, after(node))
            for parent in self._parents(node):
                n_children[parent] -= 1
            finished, highs = self._bounds(factor)
            best = max(best, finished, key=lambda arm: arm[1])
            factor = factor[highs > best[1] + self._rounding(best[1])].pruned(self._goal.span, self._rng)
        return best[0]

    def by_smallest_factors(self) -> Ints:
        """In a usual order of elimination."""
        factors = self._payoffs()
        scopes = [
            *(own.variables for own in factors),
            *((*self._parents(node), node) for node in self._nodes),
        ]
        if (order := elimination_order(scopes, (), self._n_states)) is None:
            raise _NoRoomError
        factors += [self._with_node(self._one, node, (*self._parents(node), node)) for node in self._nodes]
        for variable in (*order, None):
            bucket = sorted(
                (own for own in factors if variable is None or variable in own.variables),
                key=lambda own: own.values.size,
            )
            factors = [own for own in factors if variable is not None and variable not in own.variables]
            product, *others = bucket if len(bucket) > 1 else [*bucket, self._one]
            for other in others:
                variables = dict.fromkeys(product.variables + other.variables)
                kept = [own for own in variables if own != variable or other is not others[-1]]
                product = self._times(product, other, kept).pruned(self._goal.span, self._rng)
            factors.append(product)
        return self._bounds(factors[0])[0][0]
