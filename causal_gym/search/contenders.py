"""Factors for many partial arms at once, of which only those that may yet be best are kept.

The reward is linear in a factor, with weights that are not negative. So among partial arms that have chosen
equally many nodes, one is never the only best if it lies inside the others' convex hull, or below another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints

_ROUNDING = 1e-14
_HULL_DIMENSIONS, _HULL_POINTS = 4, 50_000  # up to which Qhull is quick
_COMPARISONS = 2**24  # of entries, in looking for a partial arm above another


@dataclass(frozen=True, eq=False)
class Contenders:
    """A factor for each of some ways to choose among the members that have been met.

    Attributes:
        values: Indexed by contender, and then by `variables`.
        options: Indexed `[contender, member]`, with 0 for a member that has not been met.
        n_chosen: The options of each that are not 0.
        costs: What those options add to its cost.
    """

    variables: tuple[int, ...]
    values: Floats
    options: Ints
    n_chosen: Ints
    costs: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, kept: Ints | Bools) -> "Contenders":
        return Contenders(
            self.variables, self.values[kept], self.options[kept], self.n_chosen[kept], self.costs[kept]
        )

    @classmethod
    def joined(cls, parts: Sequence["Contenders"]) -> "Contenders":
        """Those of several parts that have the same variables."""
        fields = ("values", "options", "n_chosen", "costs")
        return cls(
            parts[0].variables, *(np.concatenate([getattr(part, name) for part in parts]) for name in fields)
        )

    def times(
        self, other: "Contenders", kept: tuple[int, ...], shape: tuple[int, ...], most_chosen: int
    ) -> "Contenders":
        """The product of each affordable pair, summed or broadcast to the variables `kept`, of `shape`."""
        axes = {
            variable: axis for axis, variable in enumerate(dict.fromkeys(self.variables + other.variables), 2)
        }
        left, right = (
            [first, *map(axes.__getitem__, own.variables)] for first, own in enumerate((self, other))
        )
        out = [0, 1, *(axes[variable] for variable in kept if variable in axes)]
        operands: Any = self.values, left, other.values, right, out
        values = np.einsum(*operands, optimize=self.values.size * other.values.size > 10**6)
        ours, theirs = np.nonzero(self.n_chosen[:, None] + other.n_chosen <= most_chosen)
        thin = [size if variable in axes else 1 for variable, size in zip(kept, shape, strict=True)]
        return Contenders(
            kept,
            np.broadcast_to(values[ours, theirs].reshape(len(ours), *thin), (len(ours), *shape)),
            self.options[ours] + other.options[theirs],
            self.n_chosen[ours] + other.n_chosen[theirs],
            self.costs[ours] + other.costs[theirs],
        )

    @property
    def flat(self) -> Floats:
        """`values`, indexed `[contender, entry]`."""
        return self.values.reshape(len(self), math.prod(self.values.shape[1:]))

    def pruned(self, span: float, rng: np.random.Generator) -> "Contenders":
        """Without those that cannot be the only best, if payoffs lie within `span`. Of equals, one stays."""
        if len(self) == 0 or np.bincount(self.n_chosen).max() <= 2:
            return self
        flat, shuffled, kept = self.flat, rng.permutation(len(self)), []
        for count in np.unique(self.n_chosen).tolist():
            own = shuffled[self.n_chosen[shuffled] == count]
            own = own[self.costs[own] - self.costs[own].min() <= span]
            points = np.column_stack([flat[own], self.costs[own].max() - self.costs[own]])
            # Each column is scaled to its own rounding error.
            sizes = points.max(axis=0)
            sizes[-1] = np.abs(self.costs[own]).max()
            points /= np.where(sizes > 0, sizes, 1)
            for survivors in (_corners, _unbeaten):
                if len(own) > 2:
                    own, points = own[left := survivors(points)], points[left]
            kept.append(own)
        return self[np.concatenate(kept)]

    def with_values(self, variables: tuple[int, ...], values: Floats) -> "Contenders":
        """The same partial arms with other factors."""
        return replace(self, variables=variables, values=values)


def _corners(points: Floats) -> Ints:
    """The vertices of the points' convex hull if they lie in few dimensions, and else all of them."""
    rest, coordinates = points - points[0], list[Floats]()
    while (lengths := np.einsum("ij,ij->i", rest, rest)).max() > _ROUNDING**2 * points.shape[1]:
        if len(coordinates) == _HULL_DIMENSIONS:
            return np.arange(len(points))
        direction = rest[lengths.argmax()]
        coordinates.append(rest @ direction / lengths.max())
        rest = rest - coordinates[-1][:, None] * direction
    if len(coordinates) < 2:
        return np.unique([0] if not coordinates else [coordinates[0].argmin(), coordinates[0].argmax()])
    if not 2 * len(coordinates) < len(points) <= _HULL_POINTS:
        return np.arange(len(points))
    from scipy.spatial import ConvexHull, QhullError

    try:
        return np.asarray(ConvexHull(np.transpose(coordinates)).vertices)
    except QhullError:
        return np.arange(len(points))


def _unbeaten(points: Floats) -> Ints:
    """The points that none of the largest equals or exceeds in every entry."""
    left, kept = np.argsort(-points.sum(axis=1), kind="stable"), list[int]()
    budget = max(_COMPARISONS, 8 * points.size)
    while len(left) and budget > 0:
        kept.append(left[0])
        budget -= len(left) * points.shape[1] + 20_000  # the second for the call itself
        left = left[1:][(points[left[1:]] > points[left[0]] + _ROUNDING).any(axis=1)]
    return np.concatenate([kept, left]).astype(np.int64)
