"""Kernels that draw the cells of trials, which are indexed `[trial, node]`.

A node's (member, stride) pairs lie in `members` between its `bounds`, and the nodes whose
tables read it in `readers` between its `reader_bounds`. Where a node is not `free`, its table starts at
`soft_starts[softs[trial], node]`, or it has none. `tickets` are uniform random numbers. The kernels make no
arrays and take no generator, since either would make them far slower to compile.
"""

import math

from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym._support.compiling import inner, kernel
from causal_gym.trials.records import MISSING

FORCED = -1
# Linked cells are drawn together, since one that copies another would never move.
LARGEST_BLOCK = 64  # joint states


@inner
def _offset(cells: Ints, trial: int, node: int, bounds: Ints, members: Ints) -> int:
    offset = 0
    for member in range(bounds[node], bounds[node + 1]):
        offset += cells[trial, members[member, 0]] * members[member, 1]
    return offset


@inner
def _pick(weights: Floats, first: int, size: int, ticket: float) -> int:
    total = 0.0
    for index in range(size):
        total += weights[first + index]
    ticket *= total
    for index in range(size - 1):
        ticket -= weights[first + index]
        if ticket < 0:
            return index
    return size - 1


@kernel
def draw_forward(
    cells: Ints, tables: Floats, soft_starts: Ints, softs: Ints, free: Bools,
    starts: Ints, bounds: Ints, members: Ints, sizes: Ints, tickets: Floats,
) -> None:  # fmt: skip
    """Draw each missing cell given its parents."""
    n_drawn = 0
    for trial in range(len(cells)):
        for node in range(cells.shape[1]):
            if cells[trial, node] == MISSING:
                cells[trial, node] = 0
                row = starts[node] if free[trial, node] else soft_starts[softs[trial], node]
                row += _offset(cells, trial, node, bounds, members)
                cells[trial, node] = _pick(tables, row, sizes[node], tickets[n_drawn])
                n_drawn += 1


@kernel
def draw_given_rest(
    cells: Ints, needed: Bools, logs: Floats, soft_starts: Ints, softs: Ints, free: Bools,
    starts: Ints, bounds: Ints, members: Ints, sizes: Ints, reader_bounds: Ints, readers: Ints,
    tickets: Floats, room: Ints, weights: Floats,
) -> None:  # fmt: skip
    """Draw each needed cell given all the others, in blocks of cells that share tables.

    `room` holds four rows of -1 for each node, and `weights` has room for a block's joint states.
    """
    n_nodes, n_blocks, block, factors = cells.shape[1], 0, room[0], room[1]
    drawn_in, read_by = room[2], room[3]  # the last trial, and the last block
    for trial in range(len(cells)):
        shift = int(tickets[trial] * n_nodes)  # so that blocks differ from sweep to sweep
        for step in range(n_nodes):
            seed = step + shift - n_nodes * (step + shift >= n_nodes)
            if not needed[trial, seed] or drawn_in[seed] == trial:
                continue
            block[0], drawn_in[seed] = seed, trial
            n_blocks, n_cells, n_factors, n_joint, done = n_blocks + 1, 1, 0, sizes[seed], 0
            while done < n_cells:
                for reader in range(reader_bounds[block[done]], reader_bounds[block[done] + 1]):
                    node = readers[reader]
                    has_table = free[trial, node] or soft_starts[softs[trial], node] != FORCED
                    if read_by[node] == n_blocks or not has_table or cells[trial, node] == MISSING:
                        continue
                    read_by[node], factors[n_factors], n_factors = n_blocks, node, n_factors + 1
                    for member in range(bounds[node], bounds[node + 1]):
                        other = members[member, 0]
                        fits = n_joint * sizes[other] <= LARGEST_BLOCK
                        if needed[trial, other] and drawn_in[other] != trial and fits:
                            block[n_cells], drawn_in[other] = other, trial
                            n_cells, n_joint = n_cells + 1, n_joint * sizes[other]
                done += 1
            highest = -math.inf
            for joint in range(n_joint):
                _set(cells, trial, block, n_cells, sizes, joint)
                weight = 0.0
                for factor in range(n_factors):
                    node = factors[factor]
                    start = starts[node] if free[trial, node] else soft_starts[softs[trial], node]
                    weight += logs[start + _offset(cells, trial, node, bounds, members)]
                weights[joint], highest = weight, max(highest, weight)
            for joint in range(n_joint):
                weights[joint] = math.exp(weights[joint] - highest)
            ticket = tickets[len(cells) + n_blocks - 1]
            _set(cells, trial, block, n_cells, sizes, _pick(weights, 0, n_joint, ticket))


@inner
def _set(cells: Ints, trial: int, block: Ints, n_cells: int, sizes: Ints, joint: int) -> None:
    for index in range(n_cells):
        cells[trial, block[index]] = joint % sizes[block[index]]
        joint //= sizes[block[index]]
