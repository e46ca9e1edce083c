"""Variable elimination for many arms at once, written into a circuit."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from causal_gym.arrays import Floats, Ints
from causal_gym.inference.circuit import CircuitDraft, Factor, distinct
from causal_gym.inference.ordering import elimination_order
from causal_gym.interventions.arms import FREE, Arms


def fixed_table(draft: CircuitDraft, node: int) -> Factor:
    """A node's table as no arm changes it."""
    return Factor(draft.graph.strides(node), draft.graph.table_starts[node : node + 1])


def state_weights(draft: CircuitDraft, node: int, weights: Floats) -> Factor:
    """A constant factor over one node."""
    return Factor({node: 1}, np.array([draft.constant(weights)]))


def treated_table(draft: CircuitDraft, arms: Arms, node: int, codes: Ints) -> Ints:
    """Where a node's table starts in the buffer under each of these treatments."""
    graph = draft.graph
    width = graph.n_states[node]
    # Ones at every width-th place, read from a shifted start, are the table that forces any one state.
    forcing = np.zeros((graph.n_rows[node] + 1) * width)
    forcing[::width] = 1
    forced = draft.constant(forcing) + (width - np.arange(width)) % width
    soft = [draft.constant(table) for table in arms.soft_tables.get(node, [])]
    starts = np.array([graph.table_starts[node], *forced, *soft])
    return starts[codes - FREE]


def sliced_tables(draft: CircuitDraft, arms: Arms, span: range, query: Sequence[int]) -> Iterable[Factor]:
    """The factors that bear on `query` under the arms of `span`.

    A node that every arm forces is no variable: its children's slices start at the forced rows.
    """
    graph, forced = draft.graph, arms.always_forced
    for node in graph.ancestry(query, cut=forced):
        if node in forced:
            if node in query:
                identity = draft.constant(np.eye(graph.n_states[node]).ravel())
                yield Factor({node: 1}, *distinct(identity + arms.column(node, span) * graph.n_states[node]))
            continue
        strides, starts = graph.strides(node), graph.table_starts[node : node + 1]
        if len(arms.setting(node)[0]):
            starts = treated_table(draft, arms, node, arms.column(node, span))
        for parent in graph.parents[node]:
            if parent in forced:
                starts = starts + arms.column(parent, span) * strides.pop(parent)
        yield Factor(strides, *distinct(starts))


def eliminate(
    draft: CircuitDraft,
    factors: Iterable[Factor],
    keep: Collection[int],
    operands: dict[Factor, tuple[Factor, Factor]] | None = None,
) -> Factor:
    """Multiply the factors and sum out all variables but `keep`. `operands` records each product."""
    live: dict[Factor, None] = {}  # Dicts keep their order, and with it the plan, the same in every process.
    holders: defaultdict[int, dict[Factor, None]] = defaultdict(dict)

    def add(factor: Factor) -> None:
        for group in (live, *(holders[variable] for variable in factor.strides)):
            group[factor] = None

    def take(bucket: list[Factor], beside: dict[int, int]) -> Factor:
        """Remove the factor whose product with the variables `beside` is smallest."""
        factor = min(bucket, key=lambda factor: draft.count(beside | factor.strides) * len(factor.starts))
        bucket.remove(factor)
        for group in (live, *(holders[variable] for variable in factor.strides)):
            group.pop(factor, None)
        return factor

    def fold(bucket: list[Factor]) -> Factor:
        while len(bucket) > 1:
            left = take(bucket, {})
            right = take(bucket, left.strides)
            product = draft.multiply(
                left, right, [v for v in left.strides | right.strides if holders[v] or v in keep]
            )
            add(product)
            bucket.append(product)
            if operands is not None:
                operands[product] = left, right
        return bucket[0]

    for factor in factors:
        add(factor)
    for variable in elimination_order([factor.strides for factor in live], keep, draft.graph.n_states):
        if bucket := list(holders[variable]):
            fold(bucket if len(bucket) > 1 else [*bucket, draft.one])
    return fold(list(live) or [draft.one])


def differentiate(draft: CircuitDraft, target: int, payoff: Floats) -> tuple[Factor, dict[int, Factor]]:
    """The expected payoff with no intervention, and its derivative in the table of each ancestor.

    The derivative of a product in one operand is another product, so the backward pass is more steps.
    """
    tables = {node: fixed_table(draft, node) for node in draft.graph.ancestry([target])}
    operands: dict[Factor, tuple[Factor, Factor]] = {}
    total = eliminate(draft, [*tables.values(), state_weights(draft, target, payoff)], (), operands)
    wanted = {*operands, *tables.values()}
    derivatives = {total: draft.one}
    for product, (left, right) in reversed(operands.items()):
        for operand, other in ((left, right), (right, left)):
            if operand in wanted:
                derivatives[operand] = draft.multiply(derivatives[product], other, operand.strides)
    return total, {node: derivatives[table] for node, table in tables.items()}
