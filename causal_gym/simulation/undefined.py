"""Rows that a network leaves undefined, which are harmless where no arm leads."""

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.text import described
from causal_gym.errors import InferenceTooLargeError, NetworkError
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.linear import JointChances
from causal_gym.inference.reach import row_chances, slice_of_arm
from causal_gym.interventions.arms import FREE
from causal_gym.networks.network import FILL_ADVICE, Undefined
from causal_gym.search.best_arm import best_options
from causal_gym.search.climbing import Goal


def require_unreached(indexed: IndexedProblem, tables: Floats, undefined: tuple[Undefined, ...]) -> None:
    """Refuse a problem in which some arm shows an undefined row.

    The first node to show one does so whatever the later ones were filled with.
    """
    for own in sorted(undefined, key=lambda own: indexed.graph.index(own.node)):
        node = indexed.graph.index(own.node)
        try:
            found = (_listed_reaching if indexed.is_listed else _unlisted_reaching)(
                indexed, tables, node, np.asarray(own.rows)
            )
        except InferenceTooLargeError:
            raise NetworkError(
                f"{own.locate(own.rows[0])} is undefined, and the network is too large to tell whether an "
                f"arm reaches it. {FILL_ADVICE}"
            ) from None
        if found:
            arm, row = found
            raise NetworkError(
                f"{own.locate(row)} is undefined, and arm {arm} ({described(indexed.interventions[arm])}) "
                f"reaches it. Choose other arms. {FILL_ADVICE}"
            )


def _listed_reaching(
    indexed: IndexedProblem, tables: Floats, node: int, rows: Ints
) -> tuple[int, int] | None:
    """An arm that shows one of some rows, and that row."""
    if not len(free := np.flatnonzero(indexed.arms.column(node) == FREE)):
        return None
    if indexed.graph.numeric:
        (chances,), slices = JointChances(indexed, indexed.graph.row_parents(node)).of(tables[None])
    else:
        chances, slices = row_chances(indexed, tables, node), slice_of_arm(indexed, node)
    shown = chances[:, rows] > 0
    arms = free[(shown.sum(axis=1) > 0)[slices[free]]]
    return (int(arms[0]), int(rows[shown[slices[arms[0]]].argmax()])) if len(arms) else None


def _unlisted_reaching(
    indexed: IndexedProblem, tables: Floats, node: int, rows: Ints
) -> tuple[int, int] | None:
    goal = Goal.showing(indexed, tables, node, rows)
    if node in goal.arms.always_set or not goal.values(options := best_options(goal)[None])[0]:
        return None
    row = next(row for row in rows.tolist() if Goal.showing(indexed, tables, node, row).values(options)[0])
    return goal.arms.rule.action_of(options[0]), row
