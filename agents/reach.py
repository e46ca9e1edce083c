"""Which arms can show which rows of the tables (the paper's beta)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causal_gym.arrays import TIE_TOLERANCE, Bools, Floats, Ints, starts_of
from causal_gym.inference.reach import check_all_rows, parents_plan, row_chances, shared_plan, slice_of_arm
from causal_gym.inference.slice_order import own_slice_of_arm
from causal_gym.interventions.arms import FREE
from causal_gym.layout import Layout


@dataclass(frozen=True, eq=False)
class _FreeArms:
    """The arms that leave a node alone, grouped by their slice of its parents' distribution."""

    arms: Ints
    starts: Ints
    sizes: Ints


def _grouped(layout: Layout, node: int, slices: Ints) -> _FreeArms:
    free = np.flatnonzero(layout.arms.column(node) == FREE)
    sizes = np.bincount(slices[free], minlength=slices.max() + 1)
    return _FreeArms(free[np.argsort(slices[free], kind="stable")], starts_of(sizes), sizes)


def reachable_rows(layout: Layout, tables: Floats, nodes: Sequence[int]) -> Bools:
    """The rows of these nodes that some arm shows with positive probability."""
    if len(nodes) > 1:
        check_all_rows(layout)
    reachable = []
    for node in nodes:
        slices = row_chances(layout, tables, node)
        used = np.zeros(len(slices), dtype=np.bool_)
        used[slice_of_arm(layout, node)[layout.arms.column(node) == FREE]] = True
        reachable.append((slices[used] > 0).any(axis=0))
    return np.concatenate(reachable)


def best_arms(
    layout: Layout, tables: Floats, node: int, rows: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """For some rows of a node, an arm most likely to show each, and that chance.

    Tied arms are equally likely to be chosen. Some arm must leave the node alone.
    """
    chances = row_chances(layout, tables, node)[:, rows]
    if shared_plan(layout):
        return _best_of_listed(layout, node, chances[slice_of_arm(layout, node)], rng)
    free = layout.cached(
        ("free arms", node), lambda: _grouped(layout, node, parents_plan(layout, node).slice_of_arm)
    )
    return _draw_among_tied(free, chances, rng)


def _best_of_listed(
    layout: Layout, node: int, chances: Floats, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The same from a chance for each arm. Ties go in the order of the node's own plan, on either route."""
    free: Ints = np.flatnonzero(layout.arms.column(node) == FREE)
    if np.count_nonzero(chances[free] >= chances[free].max(axis=0) * (1 - TIE_TOLERANCE)) > chances.shape[1]:
        free = _grouped(layout, node, own_slice_of_arm(layout, node)).arms
    singly = _FreeArms(free, np.arange(len(free) + 1), np.ones(len(free), dtype=np.int64))
    return _draw_among_tied(singly, chances[free], rng)


def _draw_among_tied(free: _FreeArms, chances: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    peaks = chances[free.sizes > 0].max(axis=0)
    tied_so_far = np.cumsum((chances >= peaks * (1 - TIE_TOLERANCE)) * free.sizes[:, None], axis=0)
    ticket = (rng.random(len(peaks)) * tied_so_far[-1]).astype(np.int64)
    chosen = (tied_so_far > ticket).argmax(axis=0)
    from_end = tied_so_far[chosen, np.arange(len(peaks))] - ticket
    return free.arms[free.starts[chosen + 1] - from_end], peaks
