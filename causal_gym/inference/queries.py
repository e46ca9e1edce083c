"""Queries of a problem, planned and compiled. They depend on the graph and the arms, never on the tables."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.errors import InferenceTooLargeError
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.indexed.rewards import Term
from causal_gym.inference.circuit import Circuit, CircuitDraft, Factor
from causal_gym.inference.elimination import (
    TooDenseError,
    contract,
    differentiate,
    eliminate,
    sliced_tables,
    state_weights,
    treated_table,
)

# Arms are split into chunks when together they need more floats than this.
_CHUNK_FLOATS = 2**24
_ADDRESSABLE_BYTES = 8 * 2**32
_MOST_WORK = 10**12  # multiply-adds of one query, or some minutes


@dataclass(frozen=True, eq=False)
class Query:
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

    @cached_property
    def _outputs_of_arms(self) -> Ints:
        return self.circuits[0].outputs.ravel().take(self.slice_of_arm)

    def numbers(self, tables: Floats) -> Floats:
        """For a query with one state, an array indexed `[..., arm]`."""
        if len(self.circuits) == 1:
            return self.circuits[0].run(tables, self._outputs_of_arms)
        return self.slices(tables)[..., 0].take(self.slice_of_arm, axis=-1)


def check_memory(indexed: IndexedProblem, n_bytes: int, purpose: str) -> None:
    """Refuse work that would pass the problem's memory limit."""
    limit = min(indexed.memory_limit, _ADDRESSABLE_BYTES)
    if n_bytes > limit:
        raise InferenceTooLargeError(
            f"Exact inference for {purpose} needs {_amount(n_bytes)} of memory, and memory_limit is "
            f"{_amount(limit)}. Sampling and stepping still work."
        )


def check_reach_memory(indexed: IndexedProblem, n_rows: int, purpose: str) -> None:
    """`check_memory` for a matrix of arms by rows (beta), with the three copies that working on it takes."""
    check_memory(indexed, 4 * 8 * len(indexed.arms) * n_rows, purpose)


def _amount(n_bytes: int) -> str:
    if n_bytes >= 2**100:
        return "an astronomical amount"
    return f"{n_bytes / 2**30:,.1f} GiB" if n_bytes >= 2**28 else f"{n_bytes:,} bytes"


def _draft(indexed: IndexedProblem, purpose: str) -> CircuitDraft:
    check_memory(indexed, 8 * indexed.graph.n_entries, purpose)
    return CircuitDraft(indexed.graph)


def _check_draft(indexed: IndexedProblem, draft: CircuitDraft, purpose: str, other_bytes: int = 0) -> None:
    # Compiling holds the offsets twice over, at four bytes each.
    check_memory(indexed, other_bytes + 8 * (draft.size + draft.n_offsets), purpose)
    _check_work(draft, purpose)


def _check_work(draft: CircuitDraft, purpose: str) -> None:
    if draft.work > _MOST_WORK:
        raise InferenceTooLargeError(
            f"Exact inference for {purpose} needs {draft.work:.1e} multiply-adds, and the limit is "
            f"{_MOST_WORK:.0e}. Sampling and stepping still work."
        )


def _room(indexed: IndexedProblem) -> int:
    return min(_CHUNK_FLOATS, indexed.memory_limit // 32)


def fits_one_circuit(indexed: IndexedProblem, n_floats: int) -> bool:
    """Whether a draft of this size is never split into chunks of arms."""
    return n_floats <= _room(indexed)


def _rewards_of(indexed: IndexedProblem, term: Term) -> str:
    return f"the target {indexed.graph.nodes[term.node]!r}"


def plan_rewards(indexed: IndexedProblem, term: Term, by: Sequence[int] = ()) -> Query:
    """One term of the expected reward of every arm (mu), or its share in each joint state of some nodes."""
    if by:
        return _plan_sliced(indexed, [term.node, *by], by, term.payoff, _rewards_of(indexed, term))
    return _plan_number(indexed, [term.node], term.payoff, _rewards_of(indexed, term))


def plan_total(indexed: IndexedProblem) -> Query:
    """The sum of the product of all tables under every arm, which is one if they are distributions."""
    free = [node for node in range(len(indexed.graph.nodes)) if node not in indexed.arms.always_forced]
    return _plan_number(indexed, free, None, "the whole network")


def _plan_number(indexed: IndexedProblem, query: Sequence[int], payoff: Floats | None, purpose: str) -> Query:
    if np.diff(indexed.arms.starts).max() == 1 and not indexed.arms.always_forced:
        try:
            return _plan_single_nodes(indexed, query, payoff, purpose)
        except TooDenseError:
            raise
        except InferenceTooLargeError:
            pass  # The general plan keeps no derivatives, so it may still fit.
    return _plan_sliced(indexed, query, (), payoff, purpose)


def plan_parents(indexed: IndexedProblem, node: int) -> Query:
    """The joint distribution of a node's parents under every arm."""
    purpose = f"the parents of {indexed.graph.nodes[node]!r}"
    return _plan_sliced(indexed, indexed.graph.parents[node], indexed.graph.parents[node], None, purpose)


def plan_gradient(indexed: IndexedProblem, term: Term) -> Circuit:
    """The derivative of a term of the reward in every entry of the flat tables, with no intervention."""
    graph, draft = indexed.graph, _draft(indexed, _rewards_of(indexed, term))
    zero = draft.constant(np.zeros(1))
    _, derivatives = differentiate(draft, [term.node], term.payoff)
    _check_draft(indexed, draft, _rewards_of(indexed, term))
    outputs = np.full(graph.n_entries, zero)
    for node, factor in derivatives.items():
        outputs[graph.entries_of(node)] = factor.starts + draft.offsets(
            factor.strides, [*graph.parents[node], node]
        )
    return draft.compile(outputs)


def _plan_single_nodes(
    indexed: IndexedProblem, query: Sequence[int], payoff: Floats | None, purpose: str
) -> Query:
    """The reward is linear in each table, so one backward pass prices every arm that replaces just one."""
    draft, arms = _draft(indexed, purpose), indexed.arms
    total, derivatives = differentiate(draft, query, payoff)
    outputs, n_outputs = [total.starts], 1
    slice_of_arm = np.zeros(len(arms), dtype=np.int64)
    for node, derivative in derivatives.items():
        owners, codes = arms.setting(node)
        slice_of_arm[owners] = n_outputs + np.arange(len(owners))
        n_outputs += len(owners)
        places, is_soft = np.empty(len(owners), dtype=np.int64), codes >= indexed.graph.n_states[node]
        if not is_soft.all():
            places[~is_soft] = draft.multiply(derivative, draft.one, [node]).starts + codes[~is_soft]
        if is_soft.any():
            starts = treated_table(draft, arms, node, codes[is_soft])
            tables = Factor(indexed.graph.strides(node), starts, np.arange(len(starts)))
            places[is_soft] = draft.multiply(derivative, tables, ()).starts
        outputs.append(places)
    _check_draft(indexed, draft, purpose)
    return Query((draft.compile(np.concatenate(outputs)[:, None]),), slice_of_arm)


def _plan_sliced(
    indexed: IndexedProblem, query: Sequence[int], keep: Sequence[int], payoff: Floats | None, purpose: str
) -> Query:
    """The joint distribution of `keep` under every arm, weighted by the first node's payoff if it has one."""

    def draft_for(span: range) -> tuple[CircuitDraft, Factor]:
        draft = _draft(indexed, purpose)
        factors = list(sliced_tables(draft, indexed.arms, span, query))
        if payoff is None:  # Seeded runs break ties in the order of these slices, which tuning would change.
            return draft, eliminate(draft, factors, keep)
        factors.append(state_weights(draft, query[0], payoff))
        return draft, contract(draft, factors, keep, column=lambda node: indexed.arms.column(node, span))

    circuits, slices_of_arms = [], []
    n_slices = kept_bytes = 0
    pending = [range(len(indexed.arms))]
    room = _room(indexed)
    one_arm: CircuitDraft | None = None
    while pending:
        span = pending.pop()
        draft, result = draft_for(span)
        if draft.size > room and len(span) > 1:
            one_arm = one_arm or draft_for(range(1))[0]
            _check_draft(indexed, one_arm, purpose)
            _check_work(draft, purpose)
            # Chunks repeat the work that arms share, so they are never much smaller than one arm needs.
            room = max(room, min(4 * one_arm.size, indexed.memory_limit // 32))
            if draft.size > room:
                pending += reversed(_split(span, math.ceil(draft.size / room)))
                continue
        # An output takes a position in the plan, a value, and a copy when the chunks are stacked.
        kept_bytes += 24 * len(result.starts) * draft.count(keep)
        _check_draft(indexed, draft, purpose, kept_bytes)
        kept_bytes += 4 * draft.n_offsets
        circuits.append(draft.compile(result.starts[:, None] + draft.offsets(result.strides, keep)))
        own = np.zeros(len(span), dtype=np.int64) if result.slice_of_arm is None else result.slice_of_arm
        slices_of_arms.append(n_slices + own.astype(np.int32))
        n_slices += len(result.starts)
    return Query(tuple(circuits), np.concatenate(slices_of_arms))


def _split(span: range, parts: int) -> list[range]:
    parts = min(parts, len(span))
    bounds = [len(span) * part // parts for part in range(parts + 1)]
    return [span[first:last] for first, last in itertools.pairwise(bounds)]
