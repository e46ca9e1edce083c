"""A better order for a tree of products, by simulated annealing (Kalachev, Panteleev and Yung 2021).

An order of elimination sees the graph alone. The cost here is that of the kernels, and counts the arms'
slices: each node that the arms treat in several ways is a variable that is never summed out.
"""

import random
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym.inference.circuit import Factor
from causal_gym.inference.kernels import matrix_cycles, pair_cycles

# Two operands, each a factor or the number of an earlier product, and the variables to keep.
Product = tuple[Factor | int, Factor | int, list[int]]
_Column = Callable[[int], Ints] | None

_CYCLES_A_MOVE = 20  # of one run, for each move that is tried: the search takes about as long as 1,000 runs
_MOST_MOVES_A_PRODUCT, _FEWEST_MOVES_A_PRODUCT, _MOST_MOVES = 3000, 100, 150_000
_HOPELESS = 1e16  # cycles
_HOT, _COLD = 0.5, 0.03  # temperatures, for the logarithm of the cost of the two products that a move changes
_CYCLES_A_RESULT = 1.5  # for its trip through the cache


def better_order(
    products: Mapping[Factor, tuple[Factor, Factor]], n_states: Sequence[int], column: _Column, cycles: float
) -> list[Product]:
    """The same result by products that seem to cost less, or none. Each product comes after its operands."""
    n_moves = int(min(cycles / _CYCLES_A_MOVE, _MOST_MOVES_A_PRODUCT * len(products), _MOST_MOVES))
    if len(products) < 3 or n_moves < _FEWEST_MOVES_A_PRODUCT * len(products) or cycles > _HOPELESS:
        return []
    tree = _Tree(products, n_states, column)
    return tree.order() if tree.anneal(n_moves, random.Random(0)) else []


class _Tree:
    """Nodes are numbered with the leaves first and the result last. A set of variables is a mask of bits."""

    def __init__(
        self, products: Mapping[Factor, tuple[Factor, Factor]], n_states: Sequence[int], column: _Column
    ) -> None:
        self._leaves = list(
            dict.fromkeys(own for pair in products.values() for own in pair if own not in products)
        )
        numbers = {factor: number for number, factor in enumerate([*self._leaves, *products])}
        self._variables = list(dict.fromkeys(variable for factor in numbers for variable in factor.strides))
        bits = {variable: 1 << place for place, variable in enumerate(self._variables)}
        self._sizes = [n_states[variable] for variable in self._variables]
        self._real = (1 << len(bits)) - 1
        self._unusual: dict[int, int] = {}  # for a variable of slices, the arms outside the commonest one
        self._n_arms = 1
        self._counts: dict[int, float] = {}
        self._costs: dict[tuple[int, int, int], float] = {}
        self._masks = [sum(bits[variable] for variable in factor.strides) for factor in numbers]
        places: dict[int, int] = {}
        for number, leaf in enumerate(self._leaves):
            for node in leaf.treated:
                if node not in places and column:
                    places[node], arms = len(self._sizes), np.bincount(column(node) + 1)
                    self._n_arms = int(arms.sum())
                    self._unusual[places[node]] = self._n_arms - int(arms.max())
                    self._sizes.append(int(np.count_nonzero(arms)))
                self._masks[number] |= 1 << places[node]
        self._children = {
            numbers[own]: (numbers[left], numbers[right]) for own, (left, right) in products.items()
        }
        for node, (left, right) in self._children.items():
            self._masks[node] |= (self._masks[left] | self._masks[right]) & ~self._real

    def _count(self, mask: int) -> float:
        """The joint states of some variables. For slices it is a bound, which a full grid of arms reaches."""
        if mask not in self._counts:
            states, slices, unusual, rest = 1.0, 1.0, 1, mask
            while rest:
                rest ^= 1 << (place := rest.bit_length() - 1)
                if place in self._unusual:
                    slices, unusual = slices * self._sizes[place], unusual + self._unusual[place]
                else:
                    states *= self._sizes[place]
            self._counts[mask] = min(states * min(slices, unusual, self._n_arms), _HOPELESS**2)
        return self._counts[mask]

    def _cost(self, left: int, right: int, result: int) -> float:
        if (key := (left, right, result)) not in self._costs:
            count, real = self._count, self._real
            n_results, n_summed = count(result), count((left | right) & ~result)
            crossed = count(left & ~real) * count(right & ~real) == count(result & ~real)
            own = result if crossed else result & real
            n_rows, n_columns = count(own & ~right), count(own & ~left)
            each = min(
                matrix_cycles(n_rows, n_columns, n_summed),
                matrix_cycles(n_columns, n_rows, n_summed),
                pair_cycles(n_rows * n_columns, n_summed),
            )
            self._costs[key] = n_results * (each / (n_rows * n_columns) + _CYCLES_A_RESULT)
        return self._costs[key]

    def anneal(self, n_moves: int, rng: random.Random) -> bool:
        """Turn (a b) c into (a c) b at random places, and keep the best tree. False if that is the first."""
        masks, children, cost = self._masks, self._children, self._cost
        costs = {
            node: cost(masks[left], masks[right], masks[node]) for node, (left, right) in children.items()
        }
        first = least = sum(costs.values())
        best, n_sweeps = (list(masks), dict(children)), n_moves // len(children)
        for sweep in range(n_sweeps):
            temperature = _HOT * (_COLD / _HOT) ** (sweep / n_sweeps)
            # As it cools, products that cost a trifle of the whole become free to move.
            trifle = least * 0.002
            for upper in costs:
                choice = int(rng.random() * 4)
                lower, raised = children[upper][:: 1 if choice & 1 else -1]
                if lower not in children:
                    lower, raised = raised, lower
                    if lower not in children:
                        continue
                stays, leaves = children[lower][:: 1 if choice & 2 else -1]
                mask = (masks[stays] | masks[raised]) & (masks[leaves] | masks[upper])
                below = cost(masks[stays], masks[raised], mask)
                above = cost(mask, masks[leaves], masks[upper])
                ratio = (below + above + trifle) / (costs[lower] + costs[upper] + trifle)
                if ratio <= 1 or rng.random() < ratio ** (-1 / temperature):
                    masks[lower], children[lower], children[upper] = mask, (stays, raised), (lower, leaves)
                    costs[lower], costs[upper] = below, above
            if (total := sum(costs.values())) < least:
                least, best = total, (list(masks), dict(children))
        self._masks, self._children = best
        return least < first

    def order(self) -> list[Product]:
        """The tree's products, each after its operands."""
        nodes = [len(self._masks) - 1]
        for node in nodes:
            nodes += [child for child in self._children[node] if child in self._children]
        named: dict[int, Factor | int] = dict(enumerate(self._leaves))
        named |= {node: number for number, node in enumerate(reversed(nodes))}
        return [
            (
                named[self._children[node][0]],
                named[self._children[node][1]],
                [
                    variable
                    for place, variable in enumerate(self._variables)
                    if self._masks[node] >> place & 1
                ],
            )
            for node in reversed(nodes)
        ]
