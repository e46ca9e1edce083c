"""The loops that run a circuit.

A step multiplies two factors and sums some variables out. For each slice, and each state of the
variables that both factors have and the result keeps, that is a matrix product: the left factor's own
variables are its rows, the right factor's its columns, and the summed variables its inner dimension.
The factors lie anywhere in one buffer, and a step finds them through lists of offsets.
"""

from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats, Ints, kernel

# Below this many multiply-adds a product, gathering matrices for BLAS costs more than it saves.
_BLAS_WORK = 512


@kernel
def _offset_lists(step: Ints, offsets: Ints) -> tuple[Any, ...]:
    """Left and right offsets of the slices, the shared states, the own states and the summed states."""
    return (
        offsets[step[1] : step[2]],
        offsets[step[2] : step[3]],
        offsets[step[3] : step[4]],
        offsets[step[4] : step[5]],
        offsets[step[5] : step[6]],
        offsets[step[6] : step[7]],
        offsets[step[7] : step[8]],
        offsets[step[8] : step[9]],
    )


@kernel
def _gather(values: Floats, base: int, rows: Ints, columns: Ints, matrix: Floats) -> None:
    for row in range(len(rows)):
        for column in range(len(columns)):
            matrix[row, column] = values[base + rows[row] + columns[column]]


@kernel
def _run_dense(step: Ints, offsets: Ints, values: Floats) -> None:
    l_slices, r_slices, l_shared, r_shared, l_own, r_own, l_sum, r_sum = _offset_lists(step, offsets)
    n_left, n_right, out = len(l_own), len(r_own), step[0]
    left_matrix, right_matrix = np.empty((n_left, len(l_sum))), np.empty((len(l_sum), n_right))
    for piece in range(len(l_slices)):
        for shared in range(len(l_shared)):
            _gather(values, l_slices[piece] + l_shared[shared], l_own, l_sum, left_matrix)
            _gather(values, r_slices[piece] + r_shared[shared], r_sum, r_own, right_matrix)
            np.dot(left_matrix, right_matrix, values[out : out + n_left * n_right].reshape(n_left, n_right))
            out += n_left * n_right


@kernel
def run_single(steps: Ints, offsets: Ints, values: Floats) -> None:
    """Run the steps on one set of tables. Views of the lists would cost more than a small step does."""
    for index in range(len(steps)):
        out, l_slices, r_slices, l_shared = steps[index, 0], steps[index, 1], steps[index, 2], steps[index, 3]
        r_shared, l_own, r_own = steps[index, 4], steps[index, 5], steps[index, 6]
        l_sum, r_sum = steps[index, 7], steps[index, 8]
        n_left, n_right, n_sum = r_own - l_own, l_sum - r_own, r_sum - l_sum
        if min(n_left, n_right) > 1 and n_left * n_right * n_sum >= _BLAS_WORK:
            _run_dense(steps[index], offsets, values)
            continue
        # Unsigned indices spare Numba's check for negative ones.
        for piece in range(r_slices - l_slices):
            for shared in range(r_shared - l_shared):
                left = offsets[np.uint64(l_slices + piece)] + offsets[np.uint64(l_shared + shared)]
                right = offsets[np.uint64(r_slices + piece)] + offsets[np.uint64(r_shared + shared)]
                for row in range(l_own, r_own):
                    for column in range(r_own, l_sum):
                        first, second = left + offsets[np.uint64(row)], right + offsets[np.uint64(column)]
                        total = 0.0
                        for inner in range(n_sum):
                            total += (
                                values[first + offsets[np.uint64(l_sum + inner)]]
                                * values[second + offsets[np.uint64(r_sum + inner)]]
                            )
                        values[np.uint64(out)] = total
                        out += 1


@kernel
def run_lanes(steps: Ints, offsets: Ints, values: Floats) -> None:
    """Run the steps on a batch of tables, one a column, so that the innermost loop is vectorised."""
    lanes = values.shape[1]
    total = np.empty(lanes)
    for step in steps:
        l_slices, r_slices, l_shared, r_shared, l_own, r_own, l_sum, r_sum = _offset_lists(step, offsets)
        out = step[0]
        for piece in range(len(l_slices)):
            for shared in range(len(l_shared)):
                left, right = l_slices[piece] + l_shared[shared], r_slices[piece] + r_shared[shared]
                for row in range(len(l_own)):
                    for column in range(len(r_own)):
                        for lane in range(lanes):
                            total[lane] = 0.0
                        for inner in range(len(l_sum)):
                            first = left + l_own[row] + l_sum[inner]
                            second = right + r_own[column] + r_sum[inner]
                            for lane in range(lanes):
                                total[lane] += values[first, lane] * values[second, lane]
                        for lane in range(lanes):
                            values[out, lane] = total[lane]
                        out += 1
