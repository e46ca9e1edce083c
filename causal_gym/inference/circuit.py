"""A fixed sequence of factor products: drafted without allocating, then compiled and run on any tables."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from causal_gym._support.arrays import Floats, Ints, starts_of
from causal_gym.errors import InferenceTooLargeError
from causal_gym.inference.kernels import run_lanes, run_single
from causal_gym.networks.graph import Graph

_LANE_BUFFER = 2**19  # floats; a larger batch is run in parts, so that it stays in cache
# Few lanes lose to separate runs, and more are needed where those would use BLAS.
_FEWEST_LANES, _FEWEST_LANES_IF_DENSE, _DENSE_WORK = 4, 12, 50_000


@dataclass(frozen=True, eq=False)
class Factor:
    """A function of some variables, with one slice for each distinct way in which the arms shape it.

    Attributes:
        strides: The step in the buffer for one state of each variable.
        starts: Where each slice starts in the buffer.
        slice_of_arm: Each arm's slice, or None if there is only one.
    """

    strides: dict[int, int]
    starts: Ints
    slice_of_arm: Ints | None = None


def distinct(keys: Ints) -> tuple[Ints, Ints | None]:
    """The distinct keys in order, and each key's place among them unless they are all equal."""
    low = keys.min()
    spread = int(keys.max() - low)
    if spread == 0:
        return keys[:1], None
    if spread > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    shifted = keys - low
    present = np.zeros(spread + 1, dtype=np.bool_)
    present[shifted] = True
    values = np.flatnonzero(present)
    # Every table of a plan may hold a place for each arm at once, and most have few slices.
    places = np.empty(spread + 1, dtype=np.int8 if len(values) < 2**7 else np.int64)
    places[values] = np.arange(len(values))
    return values + low, places[shifted]


@dataclass(frozen=True, eq=False)
class Circuit:
    """Compiled steps over a buffer that holds the tables, then constants, then each step's result."""

    steps: Ints
    offsets: Ints
    constant_places: Ints
    constants: Floats
    size: int
    outputs: Ints
    work: int

    def run(self, tables: Floats) -> Floats:
        """The outputs for flat tables, or for a batch of them with one set a row."""
        if tables.ndim == 1:
            values = self._buffer(tables)
            run_single(self.steps, self.offsets, values)
            return values[self.outputs]
        lanes = min(_LANE_BUFFER // self.size, len(tables))
        if lanes < (_FEWEST_LANES_IF_DENSE if self.work > _DENSE_WORK else _FEWEST_LANES):
            return np.array([self.run(one) for one in tables]).reshape(len(tables), *self.outputs.shape)
        parts = []
        for first in range(0, len(tables), lanes):
            values = self._buffer(tables[first : first + lanes].T)
            run_lanes(self.steps, self.offsets, values)
            parts.append(np.moveaxis(values[self.outputs], -1, 0))
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _buffer(self, tables: Floats) -> Floats:
        values = np.empty((self.size, *tables.shape[1:]))
        values[: len(tables)] = tables
        values.T[..., self.constant_places] = self.constants
        return values


@dataclass(frozen=True)
class _Step:
    out: int
    starts: tuple[Ints, Ints]
    strides: tuple[dict[int, int], dict[int, int]]
    shared: list[int]
    own: tuple[list[int], list[int]]
    summed: list[int]


class CircuitDraft:
    """Records products and counts their cost. Nothing as large as a factor exists before `compile`.

    Attributes:
        size: The floats in the buffer.
        work: The multiply-adds of one run.
        n_offsets: The length of the compiled lists of offsets.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.size = graph.n_entries
        self.work = 0
        self.n_offsets = 0
        self._steps: list[_Step] = []
        self._constants: list[tuple[int, Floats]] = []
        self.one = Factor({}, np.array([self.constant(np.ones(1))]))

    def constant(self, values: Floats) -> int:
        """Place fixed values in the buffer and return where they start."""
        start = self.size
        self._constants.append((start, values))
        self.size += len(values)
        return start

    def count(self, variables: Collection[int]) -> int:
        """The number of joint states of some variables."""
        return math.prod(self.graph.n_states[variable] for variable in variables)

    def multiply(self, left: Factor, right: Factor, keep: Collection[int]) -> Factor:
        """The product of two factors, summed or broadcast to the variables `keep`."""
        shared = [v for v in keep if (v in left.strides) == (v in right.strides)]
        left_own = [v for v in left.strides if v in keep and v not in right.strides]
        right_own = [v for v in right.strides if v in keep and v not in left.strides]
        summed = [v for v in left.strides | right.strides if v not in keep]
        starts, slice_of_arm = _paired_slices(left, right)
        n_slices, width = len(starts[0]), 1
        strides = {}
        for variable in reversed(shared + left_own + right_own):
            strides[variable] = width
            width *= self.graph.n_states[variable]
        out = self.size
        self.size += n_slices * width
        self.work += n_slices * width * self.count(summed)
        self.n_offsets += 2 * (n_slices + self.count(shared) + self.count(summed))
        self.n_offsets += self.count(left_own) + self.count(right_own)
        self._steps.append(
            _Step(out, starts, (left.strides, right.strides), shared, (left_own, right_own), summed)
        )
        if self.size >= 2**62:  # Positions would overflow.
            raise InferenceTooLargeError("Exact inference needs an astronomical amount of memory.")
        return Factor(dict(reversed(strides.items())), out + np.arange(n_slices) * width, slice_of_arm)

    def offsets(self, strides: dict[int, int], variables: Sequence[int]) -> Ints:
        """The offset of each joint state of `variables`, the last fastest."""
        offsets = np.zeros(1, dtype=np.int64)
        for variable in variables:
            moves = np.arange(self.graph.n_states[variable]) * strides.get(variable, 0)
            offsets = (offsets[:, None] + moves).ravel()
        return offsets

    def compile(self, outputs: Ints) -> Circuit:
        """The circuit that returns these positions of the buffer."""
        lists: list[Ints] = [np.empty(0, dtype=np.uint32)]
        for step in self._steps:
            lists += [starts.astype(np.uint32) for starts in step.starts]
            for variables in ((step.shared, step.shared), step.own, (step.summed, step.summed)):
                lists += [
                    self.offsets(*pair).astype(np.uint32)
                    for pair in zip(step.strides, variables, strict=True)
                ]
        bounds = starts_of([len(offsets) for offsets in lists[1:]])
        steps = np.array(
            [[step.out, *bounds[8 * index : 8 * index + 9]] for index, step in enumerate(self._steps)],
            dtype=np.int64,
        )
        places = np.concatenate([np.arange(start, start + len(part)) for start, part in self._constants])
        constants = np.concatenate([part for _, part in self._constants])
        return Circuit(
            steps.reshape(-1, 10), np.concatenate(lists), places, constants, self.size, outputs, self.work
        )


def _paired_slices(left: Factor, right: Factor) -> tuple[tuple[Ints, Ints], Ints | None]:
    """The pairs of slices that some arm brings together, and each arm's pair."""
    if right.slice_of_arm is None:
        return (left.starts, np.repeat(right.starts, len(left.starts))), left.slice_of_arm
    if left.slice_of_arm is None:
        return (np.repeat(left.starts, len(right.starts)), right.starts), right.slice_of_arm
    pairs, pair_of_arm = distinct(left.slice_of_arm.astype(np.int64) * len(right.starts) + right.slice_of_arm)
    in_left, in_right = np.divmod(pairs, len(right.starts))
    return (left.starts[in_left], right.starts[in_right]), pair_of_arm
