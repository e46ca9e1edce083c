"""Which arms can show which rows of the tables (the paper's beta)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from causal_gym.arrays import TIE_TOLERANCE, Bools, Floats, Ints, starts_of
from causal_gym.inference.engine import parents_plan
from causal_gym.interventions.arms import FREE
from causal_gym.layout import Layout


@dataclass(frozen=True, eq=False)
class _FreeArms:
    """The arms that leave a node alone, grouped by their slice of its parents' distribution."""

    arms: Ints
    starts: Ints
    sizes: Ints


def _free_arms(layout: Layout, node: int) -> _FreeArms:
    def group() -> _FreeArms:
        slice_of_arm = parents_plan(layout, node).slice_of_arm
        free = np.flatnonzero(layout.arms.column(node) == FREE)
        sizes = np.bincount(slice_of_arm[free], minlength=slice_of_arm.max() + 1)
        return _FreeArms(free[np.argsort(slice_of_arm[free], kind="stable")], starts_of(sizes), sizes)

    return layout.cached(("free arms", node), group)


def reachable_rows(layout: Layout, tables: Floats, nodes: Iterable[int]) -> Bools:
    """The rows of these nodes that some arm shows with positive probability."""
    reachable = []
    for node in nodes:
        slices = parents_plan(layout, node).slices(tables)
        reachable.append((slices[_free_arms(layout, node).sizes > 0] > 0).any(axis=0))
    return np.concatenate(reachable)


def best_arms(
    layout: Layout, tables: Floats, node: int, rows: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """For some rows of a node, an arm most likely to show each, and that chance.

    Tied arms are equally likely to be chosen. Some arm must leave the node alone.
    """
    free = _free_arms(layout, node)
    chances = parents_plan(layout, node).slices(tables)[:, rows]
    peaks = chances[free.sizes > 0].max(axis=0)
    tied_so_far = np.cumsum((chances >= peaks * (1 - TIE_TOLERANCE)) * free.sizes[:, None], axis=0)
    ticket = (rng.random(len(rows)) * tied_so_far[-1]).astype(np.int64)
    chosen = (tied_so_far > ticket).argmax(axis=0)
    from_end = tied_so_far[chosen, np.arange(len(rows))] - ticket
    return free.arms[free.starts[chosen + 1] - from_end], peaks
