"""Checks with which an agent refuses a problem that it would get wrong."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from causal_gym import InferenceTooLargeError, Problem, UnsupportedProblemError
from causal_gym._support.limits import MAX_STEPS
from causal_gym.errors import amount, listing
from causal_gym.formats.limits import MAX_NETWORK_ENTRIES
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.interventions.arms import FREE
from causal_gym.problem import indexed_of


def refusal(agent: object, reason: str) -> UnsupportedProblemError:
    """The `UnsupportedProblemError` to raise when a problem breaks an agent's assumptions.

    Args:
        agent: The agent, or its name. Errors name it.
        reason: The rest of a sentence that begins with its name, such as `"needs binary nodes."`
    """
    return UnsupportedProblemError(f"{agent if isinstance(agent, str) else type(agent).__name__} {reason}")


def require_graph(agent: object, problem: Problem) -> None:
    """An unknown graph has no edges, and must not be taken for one in which nothing causes anything."""
    if not problem.graph_is_known:
        raise refusal(
            agent,
            "needs a graph, and this problem's is unknown. Try value-of-information, plug-in or "
            "causal-thompson.",
        )


def require_no_confounding(agent: object, problem: Problem) -> None:
    """Refuse a problem if, under some arm, a hidden cause joins two of the target and its causes.

    Counted rows would then not be causal. An unknown graph is refused too.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem to check.
    """
    require_graph(agent, problem)
    indexed = indexed_of(problem)
    bearing = set(indexed.rewarding_nodes()) if problem.confounders else set()
    for cause, names in problem.confounders.items():
        joined = [node for node in indexed.graph.indices(names) if node in bearing]
        # One of them may be above another that the arm cuts off, whose rows would then mislead other arms.
        sinks = [indexed.rewards.nodes, *([node] for node in joined)]
        if len(joined) > 1 and (
            not indexed.is_listed or any(_most_above(indexed, own, joined) > 1 for own in sinks)
        ):
            nodes = listing(problem.nodes[node] for node in joined)
            when = "" if indexed.is_listed else " when the arms are too many to list"
            raise refusal(
                agent,
                f"needs the target's causes observed{when}, but the hidden {cause!r} confounds {nodes}.",
            )


def _most_above(indexed: IndexedProblem, sinks: list[int], nodes: list[int]) -> int:
    """The most of `nodes` that one arm leaves free, with a path to `sinks` that it does not cut."""
    graph, count = indexed.graph, np.zeros(len(indexed.arms), dtype=np.int64)
    reaching = dict.fromkeys(sinks, count == 0)
    for node in sorted(graph.ancestry(sinks), reverse=True):
        codes, reaches = indexed.arms.column(node), reaching.pop(node)
        count += reaches & (codes == FREE) & (node in nodes)
        for parent in graph.parents[node]:
            is_open = (codes == FREE) | (codes >= graph.n_states[node])
            reaching[parent] = reaching.get(parent, False) | (reaches & is_open)
    return int(count.max())


def require_storable_tables(agent: object, problem: Problem) -> None:
    """Counts take a row for every configuration of every node's parents."""
    graph = indexed_of(problem).graph
    if graph.n_entries > MAX_NETWORK_ENTRIES:
        node = graph.n_rows.index(max(graph.n_rows))
        raise refusal(
            agent,
            f"needs a row for each configuration of a node's parents, but {graph.nodes[node]!r} has "
            f"{len(graph.parents[node])} parents and {amount(graph.n_rows[node])} rows, too many to store.",
        )


def require_plannable_horizon(agent: object, problem: Problem) -> None:
    """Refuse a horizon that is too long for an agent which lists the pulls of a whole phase.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem to check.
    """
    if problem.horizon > MAX_STEPS:
        raise refusal(agent, f"plans for the horizon, {amount(problem.horizon)}; the limit is {MAX_STEPS:,}.")


@contextmanager
def requiring_inference(agent: object) -> Iterator[None]:
    """Around the making of plans: a plan that does not fit is a broken assumption."""
    try:
        yield
    except InferenceTooLargeError as error:
        raise refusal(agent, f"needs exact inference. {error}") from None
