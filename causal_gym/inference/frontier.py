"""Exact rewards on a graph that is used only once, so that planning a circuit would cost more than it saves.

The payoff is carried backwards from the target. Each step replaces one node of the *frontier* by its
parents, by summing it out under its table or under what the arm sets it to. Arms that agree in their first
steps share them. After an arm's last setting, what is left is one sum over the chances of the frontier
without any intervention.

`parents` is indexed `[node, place]`, and filled up with -1.
"""

from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import inner, kernel

_BITS, _SORTED = 20, 3  # Arms are sorted by their first few settings, each in so many bits.


class Settings(NamedTuple):
    """Arm `a` has the settings `choices[starts[a]:starts[a + 1]]`. Each gives a node a distribution."""

    starts: Ints
    choices: Ints
    nodes: Ints
    distributions: Floats


class Steps(NamedTuple):
    """The nodes in the order in which they are summed out, and how each step finds its numbers.

    Attributes:
        bounds: Where the frontier before each step starts in a buffer, followed by two more ends.
        strides: Of each step's node, in the frontier before it.
        links: For each entry of a frontier, its first source in the one before, and the row of the table.
    """

    nodes: Ints
    bounds: Ints
    strides: Ints
    links: Ints


def plan_steps(parents: Ints, sizes: Ints, target: int, most_entries: int) -> Steps | None:
    """The plan, or None if its frontiers would have more entries than this in all."""
    steps = Steps(*_plan(parents, sizes, target, most_entries))
    return steps if len(steps.nodes) else None


def frontier_rewards(
    steps: Steps, sizes: Ints, starts: Ints, tables: Floats, payoff: Floats, arms: Settings
) -> Floats:
    """The expected payoffs, indexed `[set of tables, arm]`. `starts` says where each step's table is."""
    step_of = np.full(len(sizes), len(steps.nodes))
    step_of[steps.nodes] = np.arange(len(steps.nodes))
    at = step_of[arms.nodes]
    keys = _keys(arms.starts, arms.choices, at, len(steps.nodes))
    return _rewards(*steps, sizes, starts, tables, payoff, *arms[:2], at, arms.distributions, keys.argsort())


@kernel
def _plan(parents: Ints, sizes: Ints, target: int, most_entries: int) -> tuple[Ints, Ints, Ints, Ints]:
    n_nodes = len(sizes)
    waiting, nodes, n_needed = np.zeros(n_nodes, np.int64), np.full(n_nodes, target), 1
    for place in range(n_nodes):
        for parent in parents[nodes[place]]:
            if place < n_needed and parent >= 0:
                waiting[parent] += 1
                if waiting[parent] == 1:
                    nodes[n_needed] = parent
                    n_needed += 1
    bounds, own_strides = np.zeros(n_needed + 2, np.int64), np.zeros(n_needed, np.int64)
    links = np.empty((most_entries + sizes[target], 2), np.int64)
    strides, row_strides = np.zeros(n_nodes, np.int64), np.zeros(n_nodes, np.int64)  # 0 outside the frontier
    strides[target], bounds[1] = 1, sizes[target]
    for step in range(n_needed):
        chosen, least = target, np.inf
        for node in range(n_nodes):
            if strides[node] and not waiting[node]:
                growth = 1.0 / sizes[node]
                for parent in parents[node]:
                    growth *= sizes[parent] if parent >= 0 and not strides[parent] else 1
                if growth < least:
                    chosen, least = node, growth
        first = bounds[step + 1]
        if first + (first - bounds[step]) * least > most_entries:
            return nodes[:0], bounds, own_strides, links
        nodes[step], own_strides[step], strides[chosen] = chosen, strides[chosen], 0
        stride = sizes[chosen]
        for place in range(parents.shape[1] - 1, -1, -1):
            parent = parents[chosen, place]
            if parent >= 0:
                waiting[parent] -= 1
                row_strides[parent] = stride
                stride *= sizes[parent]
        links[first, 0], links[first, 1], size = bounds[step], 0, 1
        for node in range(n_nodes):
            if strides[node] or row_strides[node]:
                for entry in range(first + size, first + size * sizes[node]):
                    links[entry, 0] = links[entry - size, 0] + strides[node]
                    links[entry, 1] = links[entry - size, 1] + row_strides[node]
                strides[node], row_strides[node], size = size, 0, size * sizes[node]
        bounds[step + 2] = first + size
    return nodes[:n_needed], bounds, own_strides, links


@kernel
def _keys(starts: Ints, choices: Ints, at: Ints, n_steps: int) -> Ints:
    keys = np.zeros(len(starts) - 1, np.int64)
    for arm in range(len(keys)):
        last = -1
        for _ in range(_SORTED):
            step, digit = n_steps, 0
            for entry in range(starts[arm], starts[arm + 1]):
                if last < at[choices[entry]] < step:
                    step, digit = at[choices[entry]], choices[entry] + 1
            keys[arm], last = (keys[arm] << _BITS) + digit % (1 << _BITS), step
    return keys


@inner
def _sum_out(
    values: Floats, links: Ints, stride: int, width: int, weights: Floats, is_table: bool, out: Floats
) -> None:
    out[:] = 0
    for state in range(width):
        if is_table:
            for entry in range(len(out)):
                weight = weights[np.uint64(links[entry, 1] + state)]
                out[entry] += weight * values[np.uint64(links[entry, 0] + state * stride)]
        elif weights[state]:
            for entry in range(len(out)):
                out[entry] += weights[state] * values[np.uint64(links[entry, 0] + state * stride)]


@kernel
def _rewards(
    nodes: Ints, bounds: Ints, strides: Ints, links: Ints, sizes: Ints, table_starts: Ints, tables: Floats,
    payoff: Floats, starts: Ints, choices: Ints, at: Ints, distributions: Floats, order: Ints,
) -> Floats:  # fmt: skip
    n_steps, rewards = len(nodes), np.empty((len(tables), len(order)))
    values, chances = np.empty(bounds[-1]), np.empty(bounds[-1])
    wanted, done = np.full(n_steps + 1, -1), np.empty(n_steps, np.int64)  # the setting at each step, or -1
    for state in range(len(payoff)):
        values[state] = payoff[state]
    for lane in range(len(tables)):
        chances[:] = 0
        chances[-1] = 1
        for step in range(n_steps - 1, -1, -1):
            for entry in range(bounds[step + 1], bounds[step + 2]):
                for state in range(sizes[nodes[step]]):
                    weight = tables[lane, table_starts[step] + links[entry, 1] + state]
                    chances[links[entry, 0] + state * strides[step]] += chances[entry] * weight
        n_done, n_before, reward = 0, -1, 0.0
        for arm in order:
            n_needed = 0
            for entry in range(starts[arm], starts[arm + 1]):
                step = at[choices[entry]]
                wanted[step], n_needed = choices[entry], max(n_needed, step + 1 if step < n_steps else 0)
            is_same = n_needed == n_before
            for step in range(n_needed):
                if step >= n_done or done[step] != wanted[step]:
                    first, last, is_free = bounds[step + 1], bounds[step + 2], wanted[step] < 0
                    weights = tables[lane, table_starts[step] :] if is_free else distributions[wanted[step]]
                    width = sizes[nodes[step]]
                    _sum_out(
                        values, links[first:last], strides[step], width, weights, is_free, values[first:last]
                    )
                    done[step], n_done, is_same = wanted[step], step + 1, False
            if not is_same:
                reward = 0.0
                for entry in range(bounds[n_needed], bounds[n_needed + 1]):
                    reward += values[entry] * chances[entry]
            rewards[lane, arm], n_before = reward, n_needed
            for entry in range(starts[arm], starts[arm + 1]):
                wanted[at[choices[entry]]] = -1
    return rewards
