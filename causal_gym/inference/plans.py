"""Plans for the queries of a layout. They depend on the graph and the arms, never on the tables."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causal_gym.arrays import Floats, Ints
from causal_gym.errors import InferenceTooLargeError
from causal_gym.inference.circuit import Circuit, CircuitDraft, Factor
from causal_gym.inference.elimination import (
    TooDenseError,
    differentiate,
    eliminate,
    sliced_tables,
    state_weights,
    treated_table,
)
from causal_gym.layout import Layout

# Arms are split into chunks when together they need more floats than this.
_CHUNK_FLOATS = 2**24
_ADDRESSABLE_BYTES = 8 * 2**32
_MOST_WORK = 10**12  # multiply-adds of one query, or some minutes


@dataclass(frozen=True, eq=False)
class Plan:
    """Circuits whose outputs, stacked, hold one slice for each distinct answer among the arms."""

    circuits: tuple[Circuit, ...]
    slice_of_arm: Ints

    @property
    def work(self) -> int:
        """The multiply-adds of one evaluation."""
        return sum(circuit.work for circuit in self.circuits)

    def slices(self, tables: Floats) -> Floats:
        """An array indexed `[slice, query state]`, after the batch axis of `tables` if it has one."""
        parts = [circuit.run(tables) for circuit in self.circuits]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-2)


def check_memory(layout: Layout, n_bytes: int, purpose: str) -> None:
    """Refuse work that would pass the layout's memory limit."""
    limit = min(layout.memory_limit, _ADDRESSABLE_BYTES)
    if n_bytes > limit:
        raise InferenceTooLargeError(
            f"Exact inference for {purpose} needs {_amount(n_bytes)} of memory, and memory_limit is "
            f"{_amount(limit)}. Sampling and stepping still work."
        )


def check_reach_memory(layout: Layout, n_rows: int, purpose: str) -> None:
    """`check_memory` for a matrix of arms by rows (beta), with the three copies that working on it takes."""
    check_memory(layout, 4 * 8 * len(layout.arms) * n_rows, purpose)


def _amount(n_bytes: int) -> str:
    if n_bytes >= 2**100:
        return "an astronomical amount"
    return f"{n_bytes / 2**30:,.1f} GiB" if n_bytes >= 2**28 else f"{n_bytes:,} bytes"


def _draft(layout: Layout, purpose: str) -> CircuitDraft:
    check_memory(layout, 8 * layout.graph.n_entries, purpose)
    return CircuitDraft(layout.graph)


def _check_draft(layout: Layout, draft: CircuitDraft, purpose: str, other_bytes: int = 0) -> None:
    # Compiling holds the offsets twice over, at four bytes each.
    check_memory(layout, other_bytes + 8 * (draft.size + draft.n_offsets), purpose)
    _check_work(draft, purpose)


def _check_work(draft: CircuitDraft, purpose: str) -> None:
    if draft.work > _MOST_WORK:
        raise InferenceTooLargeError(
            f"Exact inference for {purpose} needs {draft.work:.1e} multiply-adds, and the limit is "
            f"{_MOST_WORK:.0e}. Sampling and stepping still work."
        )


def _room(layout: Layout) -> int:
    return min(_CHUNK_FLOATS, layout.memory_limit // 32)


def fits_one_circuit(layout: Layout, n_floats: int) -> bool:
    """Whether a draft of this size is never split into chunks of arms."""
    return n_floats <= _room(layout)


def _rewards_of(layout: Layout) -> str:
    return f"the target {layout.graph.nodes[layout.target]!r}"


def plan_rewards(layout: Layout) -> Plan:
    """The expected reward of every arm (mu)."""
    return _plan_number(layout, [layout.target], layout.payoff, _rewards_of(layout))


def plan_total(layout: Layout) -> Plan:
    """The sum of the product of all tables under every arm, which is one if they are distributions."""
    free = [node for node in range(len(layout.graph.nodes)) if node not in layout.arms.always_forced]
    return _plan_number(layout, free, None, "the whole network")


def _plan_number(layout: Layout, query: Sequence[int], payoff: Floats | None, purpose: str) -> Plan:
    if np.diff(layout.arms.starts).max() == 1 and not layout.arms.always_forced:
        try:
            return _plan_single_nodes(layout, query, payoff, purpose)
        except TooDenseError:
            raise
        except InferenceTooLargeError:
            pass  # The general plan keeps no derivatives, so it may still fit.
    return _plan_sliced(layout, query, (), payoff, purpose)


def plan_parents(layout: Layout, node: int) -> Plan:
    """The joint distribution of a node's parents under every arm."""
    purpose = f"the parents of {layout.graph.nodes[node]!r}"
    return _plan_sliced(layout, layout.graph.parents[node], layout.graph.parents[node], None, purpose)


def plan_gradient(layout: Layout) -> Circuit:
    """The derivative of the expected reward in every entry of the flat tables, with no intervention."""
    graph, draft = layout.graph, _draft(layout, _rewards_of(layout))
    zero = draft.constant(np.zeros(1))
    _, derivatives = differentiate(draft, [layout.target], layout.payoff)
    _check_draft(layout, draft, _rewards_of(layout))
    outputs = np.full(graph.n_entries, zero)
    for node, factor in derivatives.items():
        outputs[graph.entries_of(node)] = factor.starts + draft.offsets(
            factor.strides, [*graph.parents[node], node]
        )
    return draft.compile(outputs)


def _plan_single_nodes(layout: Layout, query: Sequence[int], payoff: Floats | None, purpose: str) -> Plan:
    """The reward is linear in each table, so one backward pass prices every arm that replaces just one."""
    draft, arms = _draft(layout, purpose), layout.arms
    total, derivatives = differentiate(draft, query, payoff)
    outputs, n_outputs = [total.starts], 1
    slice_of_arm = np.zeros(len(arms), dtype=np.int64)
    for node, derivative in derivatives.items():
        owners, codes = arms.setting(node)
        if len(owners):
            order = np.arange(len(owners))
            tables = Factor(layout.graph.strides(node), treated_table(draft, arms, node, codes), order)
            slice_of_arm[owners] = n_outputs + order
            n_outputs += len(owners)
            outputs.append(draft.multiply(derivative, tables, ()).starts)
    _check_draft(layout, draft, purpose)
    return Plan((draft.compile(np.concatenate(outputs)[:, None]),), slice_of_arm)


def _plan_sliced(
    layout: Layout, query: Sequence[int], keep: Sequence[int], payoff: Floats | None, purpose: str
) -> Plan:
    """The joint distribution of `keep` under every arm, weighted by the first node's payoff if it has one."""

    def draft_for(span: range) -> tuple[CircuitDraft, Factor]:
        draft = _draft(layout, purpose)
        factors = list(sliced_tables(draft, layout.arms, span, query))
        if payoff is not None:
            factors.append(state_weights(draft, query[0], payoff))
        return draft, eliminate(draft, factors, keep)

    circuits, slices_of_arms = [], []
    n_slices = kept_bytes = 0
    pending = [range(len(layout.arms))]
    room = _room(layout)
    one_arm: CircuitDraft | None = None
    while pending:
        span = pending.pop()
        draft, result = draft_for(span)
        if draft.size > room and len(span) > 1:
            one_arm = one_arm or draft_for(range(1))[0]
            _check_draft(layout, one_arm, purpose)
            _check_work(draft, purpose)
            # Chunks repeat the work that arms share, so they are never much smaller than one arm needs.
            room = max(room, min(4 * one_arm.size, layout.memory_limit // 32))
            if draft.size > room:
                pending += reversed(_split(span, math.ceil(draft.size / room)))
                continue
        # An output takes a position in the plan, a value, and a copy when the chunks are stacked.
        kept_bytes += 24 * len(result.starts) * draft.count(keep)
        _check_draft(layout, draft, purpose, kept_bytes)
        kept_bytes += 4 * draft.n_offsets
        circuits.append(draft.compile(result.starts[:, None] + draft.offsets(result.strides, keep)))
        own = np.zeros(len(span), dtype=np.int64) if result.slice_of_arm is None else result.slice_of_arm
        slices_of_arms.append(n_slices + own.astype(np.int32))
        n_slices += len(result.starts)
    return Plan(tuple(circuits), np.concatenate(slices_of_arms))


def _split(span: range, parts: int) -> list[range]:
    parts = min(parts, len(span))
    bounds = [len(span) * part // parts for part in range(parts + 1)]
    return [span[first:last] for first, last in itertools.pairwise(bounds)]
